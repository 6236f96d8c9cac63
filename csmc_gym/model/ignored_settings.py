"""Attributes of a plant that look like settings, although the engine never reads them."""

import inspect
from numbers import Real

from csmc_gym.base.notes import note
from csmc_gym.model.plant import Plant
from csmc_gym.model.three_levels import level_count

# The names, in lower case and without underscores, and where such a setting belongs.
HOMES = (
    ("deadtime minpulse sensors pulseorder switchingweight", "give it as a keyword of gym.make, or in a scenario"),
    ("duration mismatch params events profile effects options", "give it in a scenario"),
    ("preset device cooling precision observations maxepisodesteps", "give it as a keyword of gym.make"),
    ("blankingtime tdead noise sensornoise", "hardware effects are keywords of gym.make"),
    ("ts dt fs fsw fpwm samplingtime sampletime samplingperiod switchingfrequency", "the period is the parameter Ts"),
    ("vdc udc vbus", "the DC link is the parameter V_bus"),
    ("phases nphases numphases", "the size of the bridge is `legs`"),
    ("actionspace modulator modulation", "its actions follow from `actions` and the id"),
    ("observationspace", "its observation is what `observe` returns"),
)


def note_ignored_settings(plant: Plant) -> None:
    """An attribute that `Plant` itself has is a real setting, and gets no note."""
    levels = inspect.getattr_static(plant, "levels")
    if isinstance(levels, Real) and levels != level_count(plant) and "levels" not in plant.parameters:
        note(
            f"The engine ignores the attribute {plant.name}.levels: its bridge has {level_count(plant)} levels, since "
            "only 2 or 3 in the class itself sets them. If it is only for your own methods, name it _levels."
        )
    names = {*vars(plant), *(key for base in type(plant).__mro__ for key in vars(base))} - set(dir(Plant))
    for key in sorted(key for key in names if not key.startswith("_")):
        value = inspect.getattr_static(plant, key)
        if not (callable(value) or inspect.ismethoddescriptor(value)) and (home := _home(plant, key, value)):
            note(
                f"The engine ignores the attribute {plant.name}.{key}: {home}. "
                f"If it is only for your own methods, name it _{key}."
            )


def _home(plant: Plant, key: str, value: object) -> str | None:
    plain = key.replace("_", "").lower()
    if key in plant.parameters:
        same = isinstance(value, Real) and value == plant.parameters[key].default
        return None if same else f"the parameter {key} takes its value from `parameters`, or from `params`"
    real = plain.removeprefix("num").removeprefix("n")
    if isinstance(getattr(Plant, real, None), Real):
        return None if isinstance(value, Real) and value == getattr(plant, real) else f"the setting is named `{real}`"
    return next((home for names, home in HOMES if plain in names.split()), None)
