"""What can be told about a graph without running it."""

from collections.abc import Callable, Collection, Sequence

from csmc_gym.compiler.graph import Node, needed

NONLINEAR = 2


def is_affine(outputs: Collection[Node], variables: Collection[Node], constants: Collection[Node]) -> bool:
    """Whether each output is certainly a constant plus multiples of the variables."""
    degrees = dict.fromkeys(constants, 0) | dict.fromkeys(variables, 1)
    for node in needed(outputs, through_loops=False, given=degrees):
        if node not in degrees:
            degrees[node] = _degree(node.op, [degrees[arg] for arg in node.args])
    return all(degrees[node] < NONLINEAR for node in outputs)


def _degree(op: str, degrees: Sequence[int]) -> int:
    if not any(degrees):
        return 0
    if op in ("add", "sub", "neg") or (op == "select" and not degrees[0]):
        return max(degrees)
    if op in ("mul", "fma"):
        return max([degrees[0] + degrees[1], *degrees[2:]])
    return NONLINEAR


def slow_results(nodes: Sequence[Node], is_slow: Callable[[str], bool]) -> list[Node]:
    """The real values computed from slow inputs alone that the rest of `nodes` reads. Arguments must come first."""
    slow: set[Node] = set()
    for node in nodes:
        if node.op == "input":
            slow.update([node] if is_slow(node.value) else [])
        elif node.op == "const" or (node.args and all(arg in slow for arg in node.args)):
            slow.add(node)
    # A condition cannot be stored, and a negation costs nothing.
    slow = {node for node in slow if not node.boolean and node.op != "neg"}
    read = (arg for node in nodes if node not in slow for arg in node.args)
    return [node for node in dict.fromkeys(read) if node in slow and node.args]
