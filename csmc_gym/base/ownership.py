"""Whether code is the package's or a user's."""

OUR_PACKAGES = ("csmc_gym", "csmc_baselines", "csmc_agents")


def package_of(thing: object) -> str:
    """The top-level package that defines a class, a function, or an object's class."""
    return str(getattr(thing, "__module__", type(thing).__module__)).partition(".")[0]


def is_ours(thing: object) -> bool:
    """A method that a user's class inherits counts as the user's, since it may call the user's code."""
    owners = [thing, type(thing.__self__)] if hasattr(thing, "__self__") else [thing]
    return all(package_of(owner) in OUR_PACKAGES for owner in owners)
