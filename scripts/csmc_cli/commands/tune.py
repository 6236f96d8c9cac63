from dataclasses import asdict
from typing import Annotated

from typer import Option

from csmc_baselines import tune
from csmc_baselines.comparing.tuning import EPISODES, FIRST_VALIDATION_SEED
from csmc_baselines.reports.report import cell_text
from csmc_cli import options, output
from csmc_gym.base import collected_notes


def command(
    flags: options.Flags,
    target: options.Target,
    policy: Annotated[str, Option(help="The baseline. Options written with it (pi:ki=0) stay as they are.")],
    metric: Annotated[str | None, Option(help="What to optimise: rmse by default, or another of evaluate's.")] = None,
    episodes: Annotated[int, Option(help="How many validation episodes each set of options runs.")] = EPISODES,
    seed: Annotated[int, Option(help="The first validation episode's seed.")] = FIRST_VALIDATION_SEED,
    start: options.Start = None,
    stop: options.Stop = None,
    json: options.Json = False,
) -> None:
    """Find a baseline's best options for these conditions, and print them as text for --policy."""
    target, _, keywords = flags.on(target)
    keywords |= options.window(start, stop)
    with collected_notes() as notes:
        best = tune(target, policy, metric=metric, episodes=episodes, seed=seed, **keywords)
    if json:
        output.print_json(asdict(best) | {"seeds": list(best.seeds), "notes": notes})
        return
    scores = f"{cell_text(best.score)}, and {cell_text(best.untuned_score)} with the default options"
    output.note(f"The mean {best.metric} on the validation episodes is {scores}.")
    print(best.policy)
