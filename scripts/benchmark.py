"""Measures csmc-gym and its peers back to back, through their public interfaces, and prints Markdown tables.

    python scripts/benchmark.py                  us, CartPole and an empty environment
    python scripts/benchmark.py --peers FOLDER   also the peers, each installed once into its own venv in FOLDER
    python scripts/benchmark.py loops training   only these parts

Every row runs on one core unless it says otherwise. The rows take turns, round after round, so that a noisy machine
slows them alike. A rate is the median of the rounds, and a ratio the median of the ratios within a round.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

os.environ.setdefault("OMP_NUM_THREADS", "1")

import gymnasium as gym
import numpy as np

import csmc_agents
import csmc_baselines
import csmc_gym
from csmc_agents.training.recipe import DEFAULTS
from csmc_baselines.reports.report import Table
from csmc_gym.compiler import machine
from csmc_gym.engine import program_for
from csmc_gym.engine.runtime.batch import VECTOR_LANES
from csmc_gym.envs import config_of
from timing import Work, rate

HERE = Path(__file__).parent
BATCHED = ["VSI-cSMC-v0", "IM-cSMC-v0", "RLE-cSMC-v0", "Grid-Duty-v0", "FourLeg-Duty-v0", "PMSM-Duty-v0"]
VSI, MANY = "VSI-cSMC-v0", "VSI-cSMC-v0 × 1,024"
FULL = "switching, float64, observation, reward, resets"
CARTPOLE, CARTPOLES = "CartPole-v1", "CartPole-v1 × 1,024"
GEM, MOTULATOR, EXCITING = "gym-electric-motor 3.0.3", "motulator 0.18.0", "exciting-environments 0.2.4 × 1,024"
# Each peer's venv, package, script, and what it computes.
PEERS = {
    GEM: ("gem", "gym-electric-motor==3.0.3", "gem_scim", "Finite-TC-SCIM-v0, one Euler step, observation, reward"),
    MOTULATOR: ("motulator", "motulator==0.18.0", "motulator_im", "induction motor, switching, RK45; no reward"),
    EXCITING: (
        "exciting",
        "exciting-environments==0.2.4",
        "exciting_pmsm",
        "averaged PMSM, float32; no reward or resets",
    ),
}
PARTS = ("throughput", "loops", "training", "others")
# Prints the CPU time of a training without its imports, which count only in the time from starting Python.
TRAIN = """
import sys, time, csmc_agents, {library}
start = time.process_time()
csmc_agents.train(sys.argv[1], sys.argv[2], algo=sys.argv[3])
print(time.process_time() - start)
"""
LIBRARIES = {"ppo": "stable_baselines3", "fast-ppo": "numpy"}


class Row(NamedTuple):
    name: str
    computes: str
    measure: Callable[[float], float]
    against: tuple[str, ...] = ()
    cores: int = 1


class Nothing(gym.Env[Any, Any]):
    action_space = observation_space = gym.spaces.Box(-1, 1, (1,))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        return np.zeros(1, np.float32), 0.0, False, False, {}


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Confines this thread, and the threads and processes that it starts, where the platform allows."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def random_actions(env: Any, count: int) -> list[Any]:
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def single(env: gym.Env[Any, Any]) -> Work:
    env.reset(seed=0)
    actions = random_actions(env, 5000)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def vector(env_id: str, count: int, **keywords: Any) -> Work:
    envs = gym.make_vec(env_id, count, "vector_entry_point", **keywords)
    envs.reset(seed=0)
    actions = random_actions(envs, max(8, 200_000 // count))

    def work() -> int:
        for action in actions:
            envs.step(action)
        return len(actions) * count

    return work


def side_by_side(first: Work, second: Work) -> Work:
    pool = ThreadPoolExecutor(1)

    def work() -> int:
        other = pool.submit(lambda: sum(second() for _ in range(5)))
        return sum(first() for _ in range(5)) + other.result()

    return work


def closed_loop(name: str) -> Work:
    envs = gym.make_vec("VSI-cSMC-v0", 1024)
    policy = csmc_agents.load(name) if name in csmc_agents.shipped_agents() else csmc_baselines.make(name, envs)
    observations, state = envs.reset(seed=0)[0], None

    def work() -> int:
        nonlocal observations, state
        for _ in range(100):
            actions, state = policy.predict(observations, state)
            observations = envs.step(actions)[0]
        return 100 * 1024

    return work


def evaluation(name: str) -> Work:
    policy = csmc_agents.load(name) if name in csmc_agents.shipped_agents() else name
    periods = config_of(gym.make(VSI)).longest_episode()

    def work() -> int:
        means = csmc_baselines.evaluate(VSI, {name: policy}, episodes=1024)[name]
        assert not means["trips"], "an episode that trips has fewer steps"
        return 1024 * periods

    return work


def row(name: str, computes: str, work: Work, *against: str, cores: int = 1) -> Row:
    work()
    return Row(name, computes, partial(rate, work), against, cores)


def loop_rows() -> list[Row]:
    rows = [row(MANY, "random actions that are ready", vector(VSI, 1024))]
    for name in ("d0-rule", "vsi-d0"):
        rows.append(row(f"evaluate, {name}", "the whole call, with its metrics", evaluation(name), MANY))
        rows.append(row(f"predict and step, {name}", "a loop in Python, with no metrics", closed_loop(name), MANY))
    return rows


def our_rows() -> list[Row]:
    def batch(name: str) -> Iterator[Row]:
        double, peers = f"{name} × 1,024", [EXCITING] * name.startswith("PMSM")
        yield row(double, f"as {VSI}", vector(name, 1024), CARTPOLES, *peers)
        work = vector(name, 1024, precision="float32")
        yield row(f"{double}, float32", "the same, in single precision", work, CARTPOLES, *peers)

    vsi, many, large = VSI, MANY, f"{VSI} × 16,384"
    pair = side_by_side(vector(vsi, 16_384), vector(vsi, 16_384))
    return [
        row("an empty environment", "nothing: the floor of the API", single(Nothing())),
        row(CARTPOLE, "one Euler step, through gym.make's wrappers", single(gym.make(CARTPOLE))),
        row(CARTPOLES, "the same in NumPy, with resets", vector(CARTPOLE, 1024)),
        row(vsi, FULL, single(gym.make(vsi)), CARTPOLE),
        row("IM-Vector-v0", "the same, and the flux observer", single(gym.make("IM-Vector-v0")), GEM),
        row("IM-Duty-v0", "the same, with PWM", single(gym.make("IM-Duty-v0")), MOTULATOR),
        *(each for name in BATCHED for each in batch(name)),
        row(large, f"as {vsi}", vector(vsi, 16_384), many),
        row(f"{large}, threads=2", "the same, on two cores", vector(vsi, 16_384, threads=2), large, cores=2),
        row(f"two of {large}", "unconnected: the most that two cores give", pair, large, cores=2),
        row(f"{vsi} × 100,000", "the same", vector(vsi, 100_000), many),
        row(f"{many}, dead time", "the same, with 1 µs", vector(vsi, 1024, dead_time=1e-6), many),
    ]


def peer_row(name: str, folder: Path, python_for_motulator: str) -> Row:
    venv, package, script, computes = PEERS[name]
    python = folder / venv / "bin" / "python"
    if not python.exists():
        base = python_for_motulator if name == MOTULATOR else sys.executable
        subprocess.run([base, "-m", "venv", folder / venv], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True, stdout=sys.stderr)
    with on_cores(1):
        command, environment = [python, HERE / "peers" / f"{script}.py"], {**os.environ, "PYTHONPATH": str(HERE)}
        peer: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)

    def measure(seconds: float) -> float:
        print(seconds, file=peer.stdin, flush=True)
        return float(peer.stdout.readline())

    measure(0.1)
    return Row(name, computes, measure)


def rounded(speed: float) -> str:
    return f"{float(f'{speed:.3g}'):,.0f}"


def throughput(title: str, rows: list[Row], rounds: int) -> Table:
    rates: dict[str, list[float]] = {row.name: [] for row in rows}
    for _ in range(rounds):
        for row in rows:
            with on_cores(row.cores):
                rates[row.name].append(row.measure(0.2))
    lines = []
    for row in rows:
        ratios = [
            f"{median(np.divide(rates[row.name], rates[other])):,.{0 if other in (GEM, MOTULATOR) else 2}f} × {other}"
            for other in row.against
            if other in rates
        ]
        speed = rounded(median(rates[row.name]))
        lines.append({"row": row.name, "steps/s": speed, "ratio": "; ".join(ratios), "computes": row.computes})
    return Table(title, lines)


def start_up() -> Iterator[tuple[str, float]]:
    code = "import gymnasium as gym; env = gym.make('csmc_gym:VSI-cSMC-v0'); env.reset(); env.step([0])"
    with tempfile.TemporaryDirectory() as cache:
        for name in ("cold", "cached"):
            start = time.perf_counter()
            environment = {**os.environ, "CSMC_GYM_CACHE": cache, "NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)
            yield f"From starting Python to the first step, {name} (s)", time.perf_counter() - start


def memory() -> Iterator[tuple[str, float]]:
    for count in (1000, 100_000):
        tracemalloc.start()
        envs = gym.make_vec("VSI-cSMC-v0", count)
        envs.reset(seed=0)
        envs.step(np.zeros((count, 1), np.float32))
        yield f"Peak memory an environment, of {count:,} (bytes)", tracemalloc.get_traced_memory()[1] / count
        tracemalloc.stop()


def traces() -> Iterator[tuple[str, float]]:
    for duration in (0.075, 0.75):
        env, seconds = gym.make("VSI-cSMC-v0", scenario="paper", duration=duration), []
        for _ in range(3):
            start = time.perf_counter()
            csmc_gym.simulate(env, csmc_baselines.make("zcsa", env)).metrics()
            seconds.append(time.perf_counter() - start)
        yield f"A trace of {duration * 1e3:g} ms under zcsa, with its metrics (s)", median(seconds)


def share_of_training() -> Iterator[tuple[str, float]]:
    if find_spec("stable_baselines3") is None:
        return
    from stable_baselines3 import PPO

    envs: Any = csmc_agents.make_vec_env("VSI-cSMC-v0", DEFAULTS["ppo"]["num_envs"])
    step, spent = envs.step, 0.0

    def timed(actions: Any) -> Any:
        nonlocal spent
        start = time.perf_counter()
        result = step(actions)
        spent += time.perf_counter() - start
        return result

    envs.step = timed
    model = PPO("MlpPolicy", envs, policy_kwargs={"net_arch": [32, 32]}, **DEFAULTS["ppo"]["sb3"])
    start = time.perf_counter()
    model.learn(150_000)
    yield "The environment and its adapter in PPO training (% of the time)", 100 * spent / (time.perf_counter() - start)


def training() -> Table:
    """Each algorithm with its defaults, in a process of its own, once the kernels are in the cache."""
    csmc_agents.train(VSI, algo="fast-ppo", steps=1)
    lines: list[dict[str, Any]] = []
    for algo in ["ppo"] * bool(find_spec("stable_baselines3")) + ["fast-ppo"]:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", TRAIN.format(library=LIBRARIES[algo]), VSI, folder, algo]
            start = time.perf_counter()
            cpu = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            waited, agent = time.perf_counter() - start, csmc_agents.load(folder)
        steps = agent.training["recipe"]["steps"]
        lines.append(
            {
                "algo": algo,
                "steps": f"{steps:,}",
                "steps/s": rounded(steps / cpu),
                "CPU time (s)": cpu,
                "share of ppo's": cpu / lines[0]["CPU time (s)"] if lines else None,
                "from starting Python (s)": waited,
            }
        )
    return Table("Training", lines)


def vectorised() -> Iterator[tuple[str, float]]:
    if platform.machine() not in ("x86_64", "AMD64"):
        return
    shares = []
    for name in BATCHED:
        program = program_for(config_of(gym.make(name)).structure)
        code = "".join(machine.assembly(program.ir(kernel, VECTOR_LANES)) for kernel in ("advance", "observe"))
        instructions = [line.split()[0] for line in code.splitlines() if line.strip()]
        packed, scalar = (
            sum(word.endswith(end) and "broadcast" not in word for word in instructions) for end in ("pd", "sd")
        )
        calls = sum(word.startswith("call") for word in instructions)
        shares.append(100 * packed / (packed + scalar + calls))
    yield "SIMD share of the kernels' float instructions and calls, least of any plant (%)", min(shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", type=Path, metavar="FOLDER", help="where the peers' venvs are, or will be made")
    parser.add_argument("--python312", default="python3.12", help="the Python, 3.12 or later, for motulator's venv")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {', '.join(unknown)}; valid: {', '.join(PARTS)}")
    parts, show = arguments.parts or PARTS, partial(print, end="\n\n", flush=True)
    if "throughput" in parts:
        rows = our_rows() + [peer_row(name, arguments.peers, arguments.python312) for name in PEERS if arguments.peers]
        show(throughput("Throughput", rows, arguments.rounds))
    if "loops" in parts:
        show(throughput("Closed loops", loop_rows(), arguments.rounds))
    with on_cores(1):
        if "training" in parts:
            show(training())
        if "others" in parts:
            figures = [*start_up(), *memory(), *traces(), *share_of_training(), *vectorised()]
            show(Table("Other figures", [{"figure": name, "measured": value} for name, value in figures]))


if __name__ == "__main__":
    main()
