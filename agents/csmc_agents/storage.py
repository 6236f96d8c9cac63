"""Finding an agent: a shipped one by its name, or the one in a run folder or a file."""

import os
from pathlib import Path

from csmc_agents.agent import DESCRIBED, Agent, Layer
from csmc_agents.agent_files import opened, read_layers
from csmc_gym import Plant
from csmc_gym.base import PathLike, checks, is_ours

AGENT_FILE = "agent.npz"  # in a run folder
SHIPPED = Path(__file__).parent / "shipped"


def shipped_agents() -> dict[str, str]:
    """The id that each shipped agent is for, by its name."""
    ids = {}
    for path in sorted(SHIPPED.glob("[!.]*.npz")):
        with opened(path) as (_, description):
            ids[path.stem] = description["env_id"]
    return ids


def shipped_for(plant: type[Plant]) -> dict[str, str]:
    """Those of one plant. A user's plant has none, even if it took the name of a built-in one."""
    own = f"{plant.name}-"
    return {name: id_ for name, id_ in shipped_agents().items() if id_.startswith(own) and is_ours(plant)}


def load(name_or_path: PathLike) -> Agent:
    """A shipped agent by its name, or the agent in a run folder or an .npz file. It needs no torch."""
    if not isinstance(name_or_path, str | os.PathLike):
        raise ValueError(f"load takes a shipped agent's name, a run folder or an .npz file, got {name_or_path!r}")
    path, shipped = Path(name_or_path), shipped_agents()
    if isinstance(name_or_path, str) and name_or_path in shipped:
        path = SHIPPED / f"{name_or_path}.npz"
    elif path.is_dir():
        if not (path / AGENT_FILE).exists():
            raise ValueError(f"{path} holds no {AGENT_FILE}; give one in which train has reached a checkpoint")
        path /= AGENT_FILE
    elif not path.exists():
        raise ValueError(f"{checks.unknown('agent', str(name_or_path), shipped)}, a run folder or an .npz file")
    with opened(path) as (archive, description):
        layers = tuple(Layer(*arrays) for arrays in read_layers(archive, description["layers"]))
        agent = Agent(layers=layers, **{name: description[name] for name in DESCRIBED})
    if path.parent == SHIPPED:
        agent.check_deployable()
    return agent
