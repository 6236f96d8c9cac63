"""One stated set of hardware effects, for asking how a controller holds up outside an ideal simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from csmc_gym.base.notes import note
from csmc_gym.compiler import graph
from csmc_gym.engine.kernels.sample import measured
from csmc_gym.envs.keywords import configure
from csmc_gym.model.plant import Plant, parameter_values
from csmc_gym.scenarios import scenario

DEAD_TIME = MIN_PULSE = 0.5e-6
# Above this share of a period, those two are no longer realistic.
LARGEST_SHARE = 0.1
ADC_BITS = 12
# Shares of the full scale, and of the reading.
NOISE, OFFSET, GAIN_ERROR = 0.001, 0.002, 0.01


def realistic_hardware(plant: type[Plant], keywords: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The effects as keywords of `gym.make`, sized for the plant that `keywords` describe.

    An effect that the keywords or their scenario state keeps its value.
    """
    keywords = {name: value for name, value in (keywords or {}).items() if value is not None}
    config = configure(plant, plant.actions[0], keywords)
    scales = config.plant.full_scale(parameter_values("parameter", config.nominal()))
    with graph.tracing():
        names = list(measured(config.structure))
    ranges = {
        name: float(np.max(scales[unit])) for name in names if (unit := config.plant.units.get(name, "")) in scales
    }
    sensors = {
        name: {
            "noise": NOISE * top,
            "offset": OFFSET * top,
            "gain_error": GAIN_ERROR,
            "resolution": 2 * top / 2**ADC_BITS,
        }
        for name, top in ranges.items()
    }
    timing = {"dead_time": DEAD_TIME, "min_pulse": MIN_PULSE}
    ours = timing.keys() - {*keywords, *(scenario.resolve(plant, keywords.get("scenario")).get("effects") or ())}
    share = max((timing[name] for name in ours), default=0.0) / np.min(config.nominal()["Ts"])
    if share > LARGEST_SHARE * (1 + 1e-9):
        note(
            f"The realistic set takes {share:.0%} of this short period for {' and for '.join(sorted(ours))}, which "
            "suits slower switches than yours; give your own dead_time and min_pulse."
        )
    for stated in (scenario.resolve(plant, keywords.get("scenario")).get("effects") or {}, keywords):
        timing |= {name: stated[name] for name in timing if name in stated}
        for name, errors in (stated.get("sensors") or {}).items():
            sensors[name] = sensors.get(name, {}) | dict(errors or {})
    return {**timing, "sensors": sensors}
