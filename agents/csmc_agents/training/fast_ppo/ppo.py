"""Proximal policy optimisation, from the rollout to the gradient. Settings have Stable-Baselines3's names."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from csmc_agents.training.fast_ppo.distributions import Categorical, Floats, Gaussian
from csmc_agents.training.fast_ppo.optimiser import Adam
from csmc_agents.training.recipe import DEFAULTS, Recipe
from csmc_agents.training.settings import checked_settings
from csmc_agents.training.shaping import RewardShaper, staggered
from csmc_gym.compiler import Dense
from csmc_gym.engine import sample
from csmc_gym.envs import ConverterVectorEnv, config_of

# The gains of the initial weights. Small ones learn faster, and a tiny last one starts the actor undecided.
HIDDEN_GAIN, ACTOR_GAIN, CRITIC_GAIN = 0.6, 0.01, 1.0
# Further from zero, the noise would soon overflow float32 or vanish in it.
LARGEST_LOG_STD = 30


class Samples(NamedTuple):
    """Steps to learn from. Observations have a row for each, and the rest a column."""

    observations: Floats
    actions: Floats
    log_probabilities: Floats
    advantages: Floats
    returns: Floats

    def part(self, chosen: slice) -> "Samples":
        return Samples(self.observations[chosen], *(array[..., chosen] for array in self[1:]))


class PPO:
    """Learns on a vector whose members reset in the step after their last.

    Attributes:
        weights: The actor's, the critic's and the log standard deviations, in one array.
    """

    def __init__(self, recipe: Recipe, envs: ConverterVectorEnv) -> None:
        self.envs, self.total_steps, self.shaper = envs, recipe.steps, RewardShaper(recipe)
        self.settings = checked_settings(recipe, DEFAULTS["fast-ppo"]["sb3"])
        self.action, names = config_of(envs).structure.action, envs.observation_names
        self.scaled = cast(Box, envs.single_observation_space).high <= sample.OBSERVATION_BOUND
        self.distribution: Any = Categorical if self.action.choices else Gaussian

        def network(inputs: list[str], *sizes: int) -> Dense:
            return Dense(len(names), tuple(map(names.index, inputs)), sizes, recipe.activation)

        self.actor = network(recipe.inputs, *recipe.hidden, self.action.choices or self.action.size)
        self.critic = network([*recipe.inputs, *recipe.critic_inputs], *recipe.critic, 1)
        self.tape = max(self.actor, self.critic, key=lambda each: each.rows).tape(self.settings["batch_size"])
        deviations = 0 if self.action.choices else self.action.size
        self.weights = np.zeros(self.actor.weight_count + self.critic.weight_count + deviations, np.float32)
        self.optimiser = Adam([self.actor, self.critic], self.parts, len(self.weights))
        self.rng, self.steps = np.random.default_rng(recipe.seed), 0
        self.parts(self.weights)[2][:] = self.settings["log_std_init"]

    def parts(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the actor's share of `weights`, the critic's, and the log standard deviations."""
        first, second = self.actor.weight_count, self.actor.weight_count + self.critic.weight_count
        return weights[:first], weights[first:second], weights[second:]

    def diverged(self) -> bool:
        return not (np.isfinite(self.weights).all() and (abs(self.parts(self.weights)[2]) < LARGEST_LOG_STD).all())

    def learn(self, episode_seed: int, before_rollout: Callable[[], None]) -> None:
        settings = self.settings
        self.start(episode_seed)
        while self.steps < self.total_steps and not self.diverged():
            before_rollout()
            # The rate falls in a line, so that the last updates polish.
            rate = settings["learning_rate"] * (1 - self.steps / self.total_steps)
            samples = self.rollout()
            self.optimiser.observe(samples.observations[:: settings["n_steps"] + 1], self.scaled)
            count, size = len(samples.returns), settings["batch_size"]
            for _ in range(settings["n_epochs"]):
                # Neighbouring samples are from different members, so a slice is as mixed as a shuffled batch.
                for first in self.rng.permutation(range(0, count, size)):
                    gradient = self.gradient(samples.part(slice(first, first + size)))
                    self.weights -= self.optimiser.step(gradient, rate, settings["max_grad_norm"])
            self.steps += count

    def start(self, episode_seed: int) -> None:
        """Spreads the members over the episode with the present policy. A new run then draws its weights."""
        actor, _, log_std = self.parts(self.weights)

        def step() -> None:
            [noise] = self.distribution.noise(self.rng, log_std, 1, self.envs.num_envs)
            self.step(self.distribution.sample(self.actor.forward(actor, self.seen), noise))

        self.seen, self.ended = self.envs.reset(seed=episode_seed)[0], np.zeros(self.envs.num_envs, np.bool_)
        for group in staggered(self.envs, step):
            mask = np.zeros_like(self.ended)
            mask[group], self.ended[group] = True, False
            self.seen = self.envs.reset(options={"reset_mask": mask})[0]
        self.optimiser.observe(self.seen, self.scaled)
        if not self.steps:
            drawn = self.initial(self.actor, ACTOR_GAIN), self.initial(self.critic, CRITIC_GAIN), log_std
            self.weights[:] = self.optimiser.unstandardised(np.concatenate(drawn))

    def initial(self, network: Dense, last_gain: float) -> Floats:
        weights = np.zeros(network.weight_count, np.float32)
        gains = [HIDDEN_GAIN] * (len(network.sizes) - 1) + [last_gain]
        for (matrix, _), gain in zip(network.layers(weights), gains, strict=True):
            matrix[:] = self.rng.normal(0, gain / np.sqrt(matrix.shape[1]), matrix.shape)
        return weights

    def step(self, actions: Floats) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        self.seen, rewards, tripped, truncated, _ = self.envs.step(actions.T)
        self.ended = tripped | truncated
        return rewards, tripped

    def rollout(self) -> Samples:
        """Plays `n_steps` periods in every member, and estimates how much better than expected each action did."""
        length, members = shape = self.settings["n_steps"], self.envs.num_envs
        actor, critic, log_std = self.parts(self.weights)
        seen = np.empty((length + 1, *self.seen.shape), np.float32)
        outputs, actions = (np.empty((n, *shape), np.float32) for n in (self.actor.sizes[-1], self.action.size))
        rewards, tripped, resetting = np.empty(shape, np.float32), np.empty(shape, np.bool_), np.empty(shape, np.bool_)
        for t, noise in enumerate(self.distribution.noise(self.rng, log_std, length, members)):
            seen[t], resetting[t] = self.seen, self.ended
            outputs[:, t] = self.actor.forward(actor, self.seen)
            actions[:, t] = chosen = self.distribution.sample(outputs[:, t], noise)
            rewards[t], tripped[t] = self.step(chosen)
        seen[length] = self.seen

        count, seen = length * members, seen.reshape(-1, seen.shape[-1])
        values = self.critic.forward(critic, seen).reshape(length + 1, members)
        advantages = self.advantages(self.shaper(rewards, tripped), values, tripped, resetting)
        outputs, actions = outputs.reshape(-1, count), actions.reshape(-1, count)
        log_probabilities = self.distribution(outputs, log_std, actions).log_probability
        # A step of the reference, which no action caused, would drown out the small differences that actions make.
        largest = self.settings["max_advantage"] * np.abs(advantages).mean()
        advantages = advantages.clip(-largest, largest)
        returns = (advantages + values[:-1]).ravel()
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8) * ~resetting
        return Samples(seen[:count], actions, log_probabilities, advantages.ravel(), returns)

    def advantages(self, rewards: Floats, values: Floats, tripped: Any, resetting: Any) -> Floats:
        """Generalised advantage estimates. Nothing follows a trip, but an episode that ran out of time would go on.

        A step in which a member only resets has no advantage, which also keeps one episode out of the other.
        """
        gamma, playing = self.settings["gamma"], (~resetting).astype(np.float32)
        advantages = (rewards + gamma * values[1:] * ~tripped - values[:-1]) * playing
        carried = gamma * self.settings["gae_lambda"] * playing
        for t in reversed(range(len(rewards) - 1)):
            advantages[t] += carried[t] * advantages[t + 1]
        return advantages

    def gradient(self, batch: Samples) -> Floats:
        """Of the clipped surrogate loss, less the entropy bonus, plus the critic's squared error."""
        settings, count, gradient = self.settings, len(batch.returns), np.zeros_like(self.weights)
        (actor, critic, log_std), (by_actor, by_critic, by_log_std) = self.parts(self.weights), self.parts(gradient)

        policy = self.distribution(self.actor.forward(actor, batch.observations, self.tape), log_std, batch.actions)
        ratio = np.exp(policy.log_probability - batch.log_probabilities)
        # An action that has already moved by the clip range, in the way that its advantage asks, is pushed no further.
        free = (ratio - 1) * np.sign(batch.advantages) < settings["clip_range"]
        slopes, by_log_std[:] = policy.slopes(batch.advantages * ratio * free / -count, settings["ent_coef"])
        self.actor.backward(actor, self.tape, slopes, by_actor)

        errors = self.critic.forward(critic, batch.observations, self.tape) - batch.returns
        self.critic.backward(critic, self.tape, errors * (2 * settings["vf_coef"] / count), by_critic)
        return gradient
