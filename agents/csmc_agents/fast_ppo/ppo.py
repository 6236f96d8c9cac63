"""Proximal policy optimisation, from the rollout to the optimiser's step. Settings have Stable-Baselines3's names."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csmc_agents.fast_ppo.distributions import Categorical, Floats, Gaussian
from csmc_agents.recipe import DEFAULTS, Recipe
from csmc_agents.settings import checked_settings
from csmc_agents.shaping import RewardShaper, staggered
from csmc_gym.compiler import Dense
from csmc_gym.envs import ConverterVectorEnv, config_of

ADAM_DECAYS, ADAM_EPSILON = (0.9, 0.999), 1e-5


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
        moments: Adam's running means of the gradient and of its square.
    """

    def __init__(self, recipe: Recipe, envs: ConverterVectorEnv) -> None:
        self.envs, self.total_steps, self.shaper = envs, recipe.steps, RewardShaper(recipe)
        self.settings = checked_settings(recipe, DEFAULTS["fast-ppo"]["sb3"])
        self.action, names = config_of(envs).structure.action, envs.observation_names
        self.distribution: Any = Categorical if self.action.choices else Gaussian

        def network(inputs: list[str], *sizes: int) -> Dense:
            return Dense(len(names), tuple(map(names.index, inputs)), sizes, recipe.activation)

        self.actor = network(recipe.inputs, *recipe.hidden, self.action.choices or self.action.size)
        self.critic = network([*recipe.inputs, *recipe.critic_inputs], *recipe.critic, 1)
        self.tape = max(self.actor, self.critic, key=lambda each: each.rows).tape(self.settings["batch_size"])
        self.rng = np.random.default_rng(recipe.seed)
        log_std = np.full(0 if self.action.choices else self.action.size, self.settings["log_std_init"], np.float32)
        self.weights = np.concatenate([self.initial(self.actor, 0.01), self.initial(self.critic, 1), log_std])
        self.moments = np.zeros((2, len(self.weights)), np.float32)
        self.steps = self.updates = 0

    def initial(self, network: Dense, last_gain: float) -> Floats:
        """Orthogonal matrices and no biases. A small last layer starts the actor in the middle of its range."""
        weights = np.zeros(network.weight_count, np.float32)
        gains = [np.sqrt(2)] * (len(network.sizes) - 1) + [last_gain]
        for (matrix, _), gain in zip(network.layers(weights), gains, strict=True):
            tall = matrix if len(matrix) >= len(matrix.T) else matrix.T
            directions, triangle = np.linalg.qr(self.rng.standard_normal(tall.shape))
            tall[:] = gain * directions * np.sign(triangle.diagonal())
        return weights

    def parts(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Views of the actor's share of `weights`, the critic's, and the log standard deviations."""
        first, second = self.actor.weight_count, self.actor.weight_count + self.critic.weight_count
        return weights[:first], weights[first:second], weights[second:]

    def learn(self, episode_seed: int, before_rollout: Callable[[], None]) -> None:
        settings = self.settings
        self.start(episode_seed)
        while self.steps < self.total_steps:
            before_rollout()
            # The rate falls in a line, so that the last updates polish.
            rate = settings["learning_rate"] * (1 - self.steps / self.total_steps)
            samples = self.rollout()
            count, size = len(samples.returns), settings["batch_size"]
            for _ in range(settings["n_epochs"]):
                # Neighbouring samples are from different members, so a slice is as mixed as a shuffled batch.
                for first in self.rng.permutation(range(0, count, size)):
                    self.descend(self.gradient(samples.part(slice(first, first + size))), rate)
            self.steps += count

    def start(self, episode_seed: int) -> None:
        """Resets the members, and spreads them over the episode with the present policy."""
        actor, _, log_std = self.parts(self.weights)

        def step() -> None:
            [noise] = self.distribution.noise(self.rng, log_std, 1, self.envs.num_envs)
            self.step(self.distribution.sample(self.actor.forward(actor, self.seen), noise))

        self.seen, self.ended = self.envs.reset(seed=episode_seed)[0], np.zeros(self.envs.num_envs, np.bool_)
        for group in staggered(self.envs, step):
            mask = np.zeros_like(self.ended)
            mask[group], self.ended[group] = True, False
            self.seen = self.envs.reset(options={"reset_mask": mask})[0]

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

    def descend(self, gradient: Floats, rate: float) -> None:
        """One step of Adam, on a gradient of limited length."""
        gradient *= min(1.0, self.settings["max_grad_norm"] / (float(np.square(gradient).sum()) ** 0.5 + 1e-6))
        gradient += 1e-15  # a dead unit's moments would decay into subnormal numbers, which are slow
        self.updates += 1
        (mean, square), (first, second) = self.moments, ADAM_DECAYS
        mean += (1 - first) * (gradient - mean)
        square += (1 - second) * (gradient * gradient - square)
        unbias = (1 - second**self.updates) ** 0.5
        self.weights -= rate * unbias / (1 - first**self.updates) * mean / (np.sqrt(square) + ADAM_EPSILON * unbias)
