"""Training, trained agents and their export."""


def shipped_agents() -> dict[str, str]:
    """The id that each shipped agent is for, by its name."""
    return {}
