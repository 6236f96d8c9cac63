"""`train_seeds`: one recipe trained from several seeds, on this machine's cores or on a Dask cluster."""

import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from csmc_agents.agent import Agent
from csmc_agents.storage import load
from csmc_agents.training.recipe import Recipe, complete
from csmc_agents.training.runs import RunFolder
from csmc_agents.training.train import asked_layers, code_notes, is_unchanged, planned_id, require_trainer, train
from csmc_baselines import evaluate
from csmc_baselines.reports.progress import Progress
from csmc_baselines.sweeps.folder import claimed, places
from csmc_baselines.sweeps.processes import describe
from csmc_baselines.sweeps.runner import DIED, Runner
from csmc_baselines.sweeps.tables import write_table
from csmc_gym.base import PathLike, atomic_path, checks, note
from csmc_gym.envs import MAX_MEMBERS
from csmc_gym.experiment import Experiment
from csmc_gym.model import register_plant

MAX_SEEDS = 10_000


@dataclass(frozen=True)
class Training:
    """One seed's task. It gives a run's files by name if they are not in place yet, or the reason why it failed."""

    recipe: Recipe
    notes: dict[str, Any]
    run: Path
    remote: bool

    def __call__(self) -> dict[str, bytes] | str:
        register_plant(self.recipe.experiment.plant_type)
        try:
            if self.remote:
                return self._far_from_the_folder()
            self._train(self.run, resume=True, plant_file=self.notes.get("plant_file", {}).get("path"))
        except Exception as error:
            return describe(error)
        return {}

    def _train(self, out: Path, **arguments: Any) -> Agent:
        env = self.recipe.experiment.arguments
        reward = env.pop("reward", None)
        return train(out=out, recipe=self.recipe.recorded() | {"env": env}, reward=reward, **arguments)

    def _far_from_the_folder(self) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch:
            run = RunFolder(Path(scratch) / self.run.name)
            agent = self._train(run.path)
            # The run must name the sender's plant file, which is not here.
            replace(agent, training={**agent.training, **self.notes}).save(run.agent)
            run.write({**(run.read() or {}), "notes": self.notes})
            return {file.name: file.read_bytes() for file in run.files if file != run.checkpoint}


def train_seeds(
    env_id: str | None,
    out: PathLike,
    seeds: Iterable[int],
    *,
    algo: str | None = None,
    steps: int | None = None,
    recipe: PathLike | Mapping[str, Any] | None = None,
    hardware: bool = False,
    plant_file: PathLike | None = None,
    episodes: int = 1000,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **keywords: Any,
) -> list[dict[str, Any]]:
    """Trains one agent for each seed, and evaluates them on the same unseen episodes. The same call resumes.

    Args:
        env_id: The id to train on; None if the recipe names it.
        out: As for `csmc_baselines.sweep`. The folder gets a run folder for each seed, such as seed-0.
        seeds: The training seeds, such as `range(5)`. A later call may add more.
        algo: As for `train`.
        steps: As for `train`.
        recipe: As for `train`.
        hardware: As for `train`.
        plant_file: As for `train`.
        episodes: How many unseen episodes judge each agent.
        workers: How many processes; by default one a core.
        scheduler: The address of a Dask scheduler, whose workers then train.
        progress: Whether to show progress on standard error.
        **keywords: Those of `gym.make`.

    Returns:
        The table's rows, one a seed: `seed`, `run`, `selected` (the best on the validation episodes),
        `validation_reward`, the mean metrics and `trips` of `evaluate`, and `failure`.
    """
    seeds, (folder, table) = _checked_seeds(seeds), places(out)
    checks.integer("episodes", episodes, 1, MAX_MEMBERS)
    runner, notes = Runner(workers, scheduler, apart=True), code_notes(plant_file, keywords.get("reward"))
    asked = asked_layers(recipe, {"id": env_id, "algo": algo, "steps": steps, "seed": 0}, hardware, keywords)
    plan = complete(*asked, {"id": planned_id(asked, None)})
    require_trainer(plan.algo)
    identity = plan.recorded() | {"env": plan.env | {"scenario": plan.experiment.study.by_content()}}
    identity |= {"reward": notes.get("reward"), "plant file": notes.get("plant_file", {}).get("sha256")}
    runs = {seed: RunFolder(folder / f"seed-{seed}") for seed in seeds}
    with claimed(folder, identity):
        missing = _unfinished(runs, plan.experiment)
        for seed in missing:
            runner.add(seed, Training(replace(plan, seed=seed), notes, runs[seed].path.absolute(), bool(scheduler)))
        failures = _trained(runner, runs, Progress(len(runs), len(runs) - len(missing), "seeds", progress))
        agents = {seed: load(run.path) for seed, run in runs.items() if seed not in failures}
        scores = _scores(agents, episodes, plan.experiment)
        blank = dict.fromkeys(next(iter(scores.values()), ()), np.nan) | {"selected": False}
        rows = [
            {"seed": seed, "run": run.path.name, **scores.get(seed, blank), "failure": failures.get(seed, "")}
            for seed, run in runs.items()
        ]
        write_table(table, {name: np.array([row[name] for row in rows]) for name in rows[0]})
    return rows


def _unfinished(runs: Mapping[int, RunFolder], experiment: Experiment) -> list[int]:
    """The seeds that are still to train. Raises ValueError if the others were trained on other inputs."""
    records = {seed: record for seed, run in runs.items() if (record := run.read())}
    if others := [seed for seed, record in records.items() if not is_unchanged(runs[seed], record, experiment)]:
        note(
            f"Another release of csmc-gym began the seeds {', '.join(map(str, others))}. Corrections since then, and "
            "edits to your own plant or reward, are not in them; a new folder trains all seeds alike."
        )
    return [seed for seed in runs if not records.get(seed, {}).get("finished")]


def _trained(runner: Runner, runs: Mapping[int, RunFolder], progress: Progress) -> dict[int, str]:
    """Runs the tasks, and returns the reason for each seed that failed."""
    failures = {}
    with progress, runner.results(progress) as results:
        for seed, outcome in results:
            if isinstance(outcome, dict):
                _store(runs[seed], outcome)
            else:
                failures[seed] = outcome or DIED
            progress.advance(1)
    return failures


def _checked_seeds(seeds: object) -> list[int]:
    if not isinstance(seeds, Iterable) or isinstance(seeds, str):
        raise ValueError(f"seeds must be a list of whole numbers, such as range(5); got {seeds!r}")
    listed = [checks.integer("a seed", seed, 0, 2**32 - 1) for seed in islice(seeds, MAX_SEEDS + 1)]
    if not 1 <= len(listed) <= MAX_SEEDS or len(set(listed)) < len(listed):
        raise ValueError(f"seeds must hold from 1 to {MAX_SEEDS:,} numbers, each once")
    return listed


def _store(run: RunFolder, files: Mapping[str, bytes]) -> None:
    # The record, which says that the run has finished, comes last.
    for file in run.files:
        if file.name in files:
            with atomic_path(file) as temporary:
                temporary.write_bytes(files[file.name])


def _scores(agents: Mapping[int, Agent], episodes: int, experiment: Experiment) -> dict[int, dict[str, Any]]:
    if not agents:
        return {}
    validation = {seed: agent.training["validation"]["reward"] for seed, agent in agents.items()}
    best = max(validation, key=validation.__getitem__)
    result = evaluate(experiment, agents, episodes=episodes)
    return {n: {"selected": n == best, "validation_reward": validation[n], **result[str(n)]} for n in agents}
