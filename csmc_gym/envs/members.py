"""What the single environment and the native vector share: a batch of members, and the ways to look at and steer it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from csmc_gym.base import checks
from csmc_gym.base.notes import note
from csmc_gym.base.plain import copied
from csmc_gym.engine.kernels.config import Config, same_values
from csmc_gym.engine.kernels.report import INFO
from csmc_gym.engine.runtime.adjustment import Mask, adjusted, widened
from csmc_gym.engine.runtime.batch import Batch
from csmc_gym.envs import snapshots
from csmc_gym.envs.changes import adjustment, configurable
from csmc_gym.envs.episode_length import ScenarioSpec
from csmc_gym.envs.infos import reported_rows
from csmc_gym.envs.snapshots import Snapshot
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.feasibility import note_limits_of, refuse_impossible
from csmc_gym.experiment.keywords import RESERVED, UnknownKeywordError, merged
from csmc_gym.model.plant import plant_options
from csmc_gym.model.registry import registration
from csmc_gym.model.row_kinds import Kind

if TYPE_CHECKING:
    from csmc_gym.envs.rendering import Renderer

# The arguments of `gym.make` and `gym.make_vec` that decide nothing about an episode.
GYMNASIUMS = (
    *("plant", "action", "render_mode", "disable_env_checker"),
    *("num_envs", "vectorization_mode", "vector_kwargs", "autoreset_mode", "threads"),
)
METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 20}


class Members:
    """A single environment is one member, and gives a number where a vector gives an array.

    Nothing here calls `vars(self)`, after which Python reads every attribute more slowly, and so slows each step.
    """

    _batch: Batch
    _made: Config
    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    render_mode: str | None
    _size: int | None = None  # of a vector
    _spec: EnvSpec | None = None
    _seeded = False
    _alike: Config | None = None  # how the last snapshot from elsewhere was made
    _keyed_by: np.random.Generator | None = None
    _as_made: Experiment | None = None  # a pickle of an earlier release has none
    _configured: Mapping[str, Any] = {}
    _configured_apart = False
    _varied: tuple[Mapping[str, Any], Experiment] | None = None  # `_configured`, and the experiment that it gives
    _options: Mapping[str, Any] = {}  # of the last reset, for the conditions of a trace
    _renderer: "Renderer | None" = None

    def _attach(self, batch: Batch) -> None:
        """Takes a batch into use. Whatever points into the one before must be made anew here."""
        self._batch = batch
        self._parameter_rows = {
            name: batch.program.rows[(Kind.MODEL if parameter.kind == "setting" else Kind.PLANT)(name)]
            for name, parameter in batch.config.plant.parameters.items()
        }
        self._reported = reported_rows(batch) if batch.config.structure.has(INFO) else None

    def _follow_status(self) -> None:
        """Reads from the batch which members have ended."""
        raise NotImplementedError

    def _own(self, values: NDArray[Any]) -> Any:
        return values if self._size else values[0]

    def _need_reset(self, what: str) -> None:
        if not self._seeded:
            raise gym.error.ResetNeeded(f"call reset before {what}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_as_made"), tuple):  # version 0.1.0 kept a spec there
            state["_spec"] = state.pop("_as_made")[0]
        # The first release stored neither of the last two. The batch comes first, since the spec's setter reads it.
        batch, keyed_by = state["_batch"], state.get("_np_random") if state.get("_seeded") else None
        for name, value in ({"_batch": batch, "_made": batch.config, "_keyed_by": keyed_by} | state).items():
            object.__setattr__(self, name, value)
        self._attach(self._batch)

    def __setattr__(self, name: str, value: object) -> None:
        if name[0] != "_" and hasattr(self, "_batch") and not hasattr(self, name):
            check_settable(self._batch.config, name)
        super().__setattr__(name, value)

    @property
    def _experiment(self) -> Experiment:
        """What its episodes are, with all that `configure` has changed."""
        if self._as_made is None:
            keywords = {n: v for n, v in getattr(self._spec, "kwargs", {}).items() if n not in GYMNASIUMS}
            self._as_made = Experiment(self._made.structure.definition, self._made.structure.kind, keywords, self._size)
        if not self._configured:
            return self._as_made
        if self._varied is None or self._varied[0] is not self._configured:
            self._varied = self._configured, self._as_made.varied(**self._configured)
        return self._varied[1]

    @property
    def spec(self) -> EnvSpec | None:
        if self._spec is None or not self._configured:
            return self._spec
        keywords, now = merged(self._spec.kwargs, self._configured), self._experiment
        is_sized = now.stated("sized_for") is not None
        if is_sized and not same_values(now.unchecked, now.replace(sized_for=None).unchecked):
            keywords["sized_for"] = now.keywords["sized_for"]
        return replace(self._spec, kwargs=keywords)

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and ScenarioSpec.of(spec, self._batch.config.longest_episode())
        if self._spec:
            self._spec.kwargs = copied(self._spec.kwargs)

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each entry of the observation."""
        return self._batch.program.observation_names

    @property
    def available_observations(self) -> tuple[str, ...]:
        """Every entry that the keyword `observations` can pick."""
        return tuple(self._batch.program.entries)

    @property
    def signals(self) -> dict[str, Any]:
        """The true values at the present sample, by name, in SI units. They are not for policies."""
        self._need_reset("reading signals")
        return {name: self._own(values) for name, values in self._batch.signals().items()}

    @property
    def parameters(self) -> dict[str, Any]:
        """The true parameters at the present sample, mismatch and events included, by name, in SI units."""
        self._need_reset("reading parameters")
        blocks, rows = self._batch.blocks, self._parameter_rows
        if self._size:
            return {name: blocks[:, row].flatten()[: self._size] for name, row in rows.items()}
        return {name: blocks.item(row) for name, row in rows.items()}

    @property
    def episode_keywords(self) -> dict[str, Any]:
        """The running episode's value of each keyword that is in use and takes a range, such as `dead_time`."""
        self._need_reset("reading episode_keywords")
        in_use = sorted(self._batch.config.structure.varying)
        return {name: self._own(self._batch.row(Kind.KEYWORD(name))) for name in in_use}

    def configure(self, *, mask: Mask | None = None, **keywords: Any) -> None:
        """Changes keywords from each member's next reset on. Names that are not mentioned keep their values.

        Args:
            mask: On a vector, a Boolean array that says which members change; by default all.
            **keywords: `params`, `mismatch`, `dead_time`, `min_pulse`, `switching_weight` and `safe_current`.
        """
        valid = configurable(self._batch.config)
        for name in keywords.keys() - valid:
            raise UnknownKeywordError.of(name, f"configure changes only {', '.join(valid)}")
        keywords = {name: value for name, value in keywords.items() if value is not None}
        chosen = self._checked_mask("mask", mask)
        after = self._prepared(keywords, chosen)[1]
        self._batch.give(after)
        note_limits_of(after)
        if chosen is None:
            self._configured = merged(self._configured, copied(keywords))
        else:
            self._configured_apart = True

    def _checked_mask(self, what: str, mask: object) -> Mask | None:
        """None stands for all members."""
        count = self._batch.members
        if not (mask is None or (isinstance(mask, np.ndarray) and mask.shape == (count,) and mask.dtype == np.bool_)):
            raise ValueError(f"{what} must be a Boolean array of shape ({count},), got {mask!r}")
        return None if mask is None or mask.all() else mask

    def _prepared(self, changes: Mapping[str, Any], chosen: Mask | None) -> tuple[Config, Config]:
        """The configuration without and with the changes. The batch can then take either, and behaves as before."""
        batch = self._batch
        change = adjustment(batch.config, changes, self._size)
        before, after = adjusted(batch.config, change, np.ones(batch.members, np.bool_) if chosen is None else chosen)
        refuse_impossible(after)
        if after.structure is not batch.config.structure:
            self._attach(widened(batch, before))
        return before, after

    def _restart(self, seeds: Sequence[int | None], changes: Mapping[str, Any], chosen: Mask | None) -> None:
        """Starts the next episode of the chosen members. `seeds` is empty, or has an entry for each member."""
        usual, special = self._prepared(changes, chosen) if changes else (None, None)
        batch = self._batch
        padded = np.ones(batch.padded, np.bool_)
        if chosen is not None:
            padded[: batch.members] = chosen
        self._seed(seeds, padded)
        if special:
            batch.give(special)
        batch.reset(padded, batch.latest)
        if usual:
            batch.give(usual)
        self._seeded, self._options = True, changes
        self._follow_status()

    def _seed(self, seeds: Sequence[int | None], chosen: Mask) -> None:
        """An episode's random numbers come from a key, which is the seed or else follows from `np_random`."""
        batch, fresh = self._batch, self._keyed_by is None or self._keyed_by is not self._np_random
        given = {k: seed for k, seed in enumerate(seeds) if seed is not None and chosen[k]}
        if self._np_random is None or (seeds and seeds[0] is not None):
            self._np_random, self._np_random_seed = gym.utils.seeding.np_random(seeds[0] if seeds else None)
        if fresh and len(given) < batch.members:
            members, first = np.flatnonzero(chosen[: batch.members]).tolist(), self._np_random_seed
            if given or first is None or first < 0:
                batch.seed(members, self._np_random.integers(2**63, size=len(members)).tolist())
            else:  # so that `np_random_seed` replays these episodes
                batch.seed(members, [first + k for k in members])
        if given:
            batch.seed(list(given), list(given.values()))
        self._keyed_by = self._np_random

    def get_state(self) -> Snapshot:
        """All that decides what happens next, the random streams included. Wrappers' own memory is not part of it."""
        self._need_reset("get_state")
        assert self._np_random is not None
        bits, used = self._np_random.bit_generator, self._keyed_by is self._np_random
        generator = snapshots.Generator(type(bits), bits.state, self._np_random_seed, used)
        return snapshots.taken(self._batch, self._made, self._configured, generator)

    def set_state(self, state: Snapshot, mask: Mask | None = None) -> NDArray[np.float32]:
        """Goes back to what `get_state` returned, here or in an environment made alike, and returns the observation.

        Args:
            state: On a vector, the state of a single environment or of one member goes to every member.
            mask: On a vector, a Boolean array that says which members take it; by default all.
        """
        snapshots.check_fits(state, self._made, self._batch.members, self._alike)
        if state.made is not self._made:
            self._alike = state.made
        if (chosen := self._checked_mask("mask", mask)) is not None:
            self._need_reset("setting the state of some members")
        if (batch := snapshots.restored(self._batch, state, chosen)) is not self._batch:
            self._attach(batch)
        if chosen is None:
            self._restore_generator(state.generator)
            self._configured = state.configured
        self._follow_status()
        observations: NDArray[np.float32] = self._own(batch.latest[: batch.members]).copy()
        return observations

    def _restore_generator(self, saved: snapshots.Generator) -> None:
        generator = self._np_random
        if generator is None or type(generator.bit_generator) is not saved.kind:
            generator = np.random.Generator(saved.kind())
        generator.bit_generator.state = saved.state
        self._np_random, self._np_random_seed = generator, saved.seed
        self._keyed_by, self._seeded = generator if saved.used else None, True

    def _frames(self, members: Sequence[int]) -> tuple[NDArray[np.uint8], ...] | None:
        """A frame of each of these members; "human" shows the first in a window instead."""
        if self.render_mode is None:
            gym.logger.warn('render() needs an environment that was made with render_mode="rgb_array" or "human"')
            return None
        self._need_reset("render")
        if self._renderer is None:
            from csmc_gym.envs.rendering import Renderer

            self._renderer = Renderer(METADATA["render_fps"])
        if self.render_mode == "human":
            self._renderer.show(self._batch, members[0])
            return None
        return tuple(self._renderer.frame(self._batch, member) for member in members)

    def _close_window(self) -> None:
        if self._renderer:
            self._renderer.close()
        self._renderer = None


def check_render_mode(render_mode: object) -> str | None:
    return None if render_mode is None else checks.choice("render_mode", render_mode, METADATA["render_modes"])


def check_settable(config: Config, name: str) -> None:
    """Refuses an attribute that looks as if it would change the environment."""
    if name in (*RESERVED, *config.plant.parameters, *plant_options(type(config.plant))):
        raise ValueError(
            f"setting the attribute {name} would change nothing; call configure, which takes "
            f"{', '.join(configurable(config))}, or make the environment again with other keywords"
        )


class HasMembers(Protocol):
    """A VecEnv of Stable-Baselines3."""

    def get_attr(self, attr_name: str) -> list[Any]: ...


AnyEnv = gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | HasMembers


def members_of(env: AnyEnv | Members) -> list[Members]:
    """What is behind a single environment, a Gymnasium vector or an SB3 VecEnv of this package."""
    inner: Any = getattr(env, "unwrapped", env)
    if isinstance(inner, Members):
        return [inner]
    try:
        distinct = {id(each): each for each in inner.get_attr("unwrapped")}
        return [members for each in distinct.values() for members in members_of(each)]
    except (AttributeError, RecursionError):
        raise ValueError(f"expected a csmc-gym environment from gym.make or gym.make_vec, got {env!r}") from None


def config_of(env: AnyEnv | Members | Experiment | Config) -> Config:
    """What an environment or an experiment runs now."""
    if isinstance(env, Config | Experiment):
        return env if isinstance(env, Config) else env.config
    return members_of(env)[0]._batch.config


def experiment_of(env: AnyEnv | Members | Experiment) -> Experiment:
    if isinstance(env, Experiment):
        return env
    if (members := members_of(env)[0])._configured_apart:
        note("Some members of the vector were configured apart, and these episodes have only what all were given.")
    return members._experiment


def spec_of(experiment: Experiment) -> EnvSpec:
    """For an environment that `gym.make` did not make."""
    spec = EnvSpec(experiment.id, **registration(experiment.plant_type, experiment.unchecked.structure.kind))
    spec.kwargs |= experiment.keywords | {"scenario": experiment.study.stored()}
    return spec
