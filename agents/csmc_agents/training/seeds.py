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
from csmc_agents.training.recipe import complete, merged
from csmc_agents.training.runs import RunFolder
from csmc_agents.training.train import asked_recipe, code_notes, planned_id, require_trainer, train
from csmc_baselines import evaluate
from csmc_baselines.reports.progress import Progress
from csmc_baselines.sweeps.folder import claim, places
from csmc_baselines.sweeps.processes import describe
from csmc_baselines.sweeps.runner import DIED, Runner
from csmc_baselines.sweeps.studies import Study
from csmc_baselines.sweeps.tables import write_table
from csmc_gym.base import PathLike, atomic_path, checks
from csmc_gym.envs import MAX_MEMBERS
from csmc_gym.model import PlantName, parse_target, register_plant

MAX_SEEDS = 10_000


@dataclass(frozen=True)
class Training:
    """One seed's task. It gives a run's files by name if they are not in place yet, or the reason why it failed."""

    plant: PlantName
    recipe: dict[str, Any]
    study: Study
    reward: Any
    notes: dict[str, Any]
    run: Path
    remote: bool

    def __call__(self) -> dict[str, bytes] | str:
        register_plant(self.plant.plant)
        try:
            if self.remote:
                return self._far_from_the_folder()
            plant_file = self.notes.get("plant_file", {}).get("path")
            train(out=self.run, recipe=self.recipe, resume=True, reward=self.reward, plant_file=plant_file)
        except Exception as error:
            return describe(error)
        return {}

    def _far_from_the_folder(self) -> dict[str, bytes]:
        with tempfile.TemporaryDirectory() as scratch, self.study.unpacked() as scenario:
            run = RunFolder(Path(scratch) / self.run.name)
            recipe = merged(self.recipe, {"env": {"scenario": scenario}})
            agent = train(out=run.path, recipe=recipe, reward=self.reward)
            # The run must name the sender's files, not the copies here.
            training = {**agent.training, "recipe": self.recipe, **self.notes}
            replace(agent, training=training).save(run.agent)
            run.write({**(run.read() or {}), "recipe": self.recipe, "notes": self.notes})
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
    runner, reward = Runner(workers, scheduler, apart=True), keywords.pop("reward", None)
    notes = code_notes(plant_file, reward)
    arguments = {"id": planned_id(env_id, recipe, None), "algo": algo, "steps": steps, "hardware": hardware or None}
    plan = complete(asked_recipe(recipe, {**arguments, "seed": 0, "env": keywords}, reward)).recorded()
    require_trainer(plan["algo"])
    plant = parse_target(plan["id"])[0]
    study = Study.read(plant, plan["env"].get("scenario"))
    code = {"reward": notes.get("reward"), "plant file": notes.get("plant_file", {}).get("sha256")}
    claim(folder, {**plan, "env": {**plan["env"], "scenario": study}, **code})

    runs = {seed: RunFolder(folder / f"seed-{seed}") for seed in seeds}
    missing = [seed for seed, run in runs.items() if not (run.read() or {}).get("finished")]
    for seed in missing:
        run, remote = runs[seed].path.absolute(), scheduler is not None
        runner.add(seed, Training(PlantName(plant), {**plan, "seed": seed}, study, reward, notes, run, remote))
    failures = {}
    with Progress(len(runs), len(runs) - len(missing), "seeds", progress) as shown, runner.results(shown) as results:
        for seed, outcome in results:
            if isinstance(outcome, dict):
                _store(runs[seed], outcome)
            else:
                failures[seed] = outcome or DIED
            shown.advance(1)

    agents = {seed: load(run.path) for seed, run in runs.items() if seed not in failures}
    scores = _scores(agents, episodes, {**plan["env"], "reward": reward})
    blank = dict.fromkeys(next(iter(scores.values()), ()), np.nan) | {"selected": False}
    rows = [
        {"seed": seed, "run": run.path.name, **scores.get(seed, blank), "failure": failures.get(seed, "")}
        for seed, run in runs.items()
    ]
    write_table(table, {name: np.array([row[name] for row in rows]) for name in rows[0]})
    return rows


def _checked_seeds(seeds: Any) -> list[int]:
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


def _scores(agents: Mapping[int, Agent], episodes: int, keywords: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    if not agents:
        return {}
    validation = {seed: agent.training["validation"]["reward"] for seed, agent in agents.items()}
    best = max(validation, key=validation.__getitem__)
    result = evaluate(agents[best].env_id, agents, episodes=episodes, **keywords)
    return {n: {"selected": n == best, "validation_reward": validation[n], **result[str(n)]} for n in agents}
