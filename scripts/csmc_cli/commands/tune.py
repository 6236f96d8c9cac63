from dataclasses import asdict
from typing import Annotated

from typer import Option

from csmc_baselines import tune
from csmc_baselines.comparing.tuning import EPISODES, FIRST_VALIDATION_SEED
from csmc_baselines.reports.report import cell_text
from csmc_cli import options, output
from csmc_gym.base import collected_notes
from csmc_gym.scenarios import study_target


def command(
    target: options.Target,
    policy: Annotated[str, Option(help="The baseline. Options written with it (pi:ki=0) stay as they are.")],
    metric: Annotated[str | None, Option(help="What to optimise: rmse by default, or another of evaluate's.")] = None,
    episodes: Annotated[int, Option(help="How many validation episodes each set of options runs.")] = EPISODES,
    preset: options.Preset = None,
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    mismatch: options.Mismatch = None,
    delay: options.Delay = None,
    duration: options.Duration = None,
    hardware: options.Hardware = False,
    device: options.Device = None,
    cooling: options.Cooling = None,
    plant_file: options.PlantFile = None,
    seed: Annotated[int, Option(help="The first validation episode's seed.")] = FIRST_VALIDATION_SEED,
    start: options.Start = None,
    stop: options.Stop = None,
    json: options.Json = False,
) -> None:
    """Find a baseline's best options for these conditions, and print them as text for --policy."""
    target, scenario = study_target(target, scenario)
    plant = options.plant_of(target, plant_file)
    keywords = options.env_keywords(
        plant, scenario, settings, mismatch, delay, duration, hardware, preset=preset, device=device, cooling=cooling
    )
    keywords |= {"start": options.seconds("--start", start), "stop": options.seconds("--stop", stop)}
    with collected_notes() as notes:
        best = tune(target, policy, metric=metric, episodes=episodes, seed=seed, **keywords)
    if json:
        output.print_json(asdict(best) | {"seeds": list(best.seeds), "notes": notes})
        return
    scores = f"{cell_text(best.score)}, and {cell_text(best.untuned_score)} with the default options"
    output.note(f"The mean {best.metric} on the validation episodes is {scores}.")
    print(best.policy)
