"""An agent's network as C.

A group of neurons keeps its sums in registers while the inputs pass by, so a multiply-add is a load and one fused
instruction. An input that ReLU would make zero is skipped whole.
"""

import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from csmc_agents.agent import Agent
from csmc_gym.compiler import literal

# The sums that fit the 32 registers of a Cortex-M4F, beside an input, a weight and a few to spare.
MOST_SUMS = 26
# Up to this many weights, a group needs no loop, whose own instructions would cost as much as two of its sums.
MOST_UNROLLED = 512
OUTPUTS = {"clip": "real_min(real_max({}, -1.0f), 1.0f)", "tanh": "real_tanh({})", "argmax": "{}"}


def c_network(agent: Agent) -> str:
    """The function `network(inputs, action)`, and the tables that it reads."""
    tables, body = [], _normalised(agent)
    for k, (weight, bias) in enumerate(agent.layers, 1):
        (size, width), last = weight.shape, k == len(agent.layers)
        rows = "\n".join(_row(row, "    {", "},") for row in weight.T)
        tables.append(f"static const float weight{k}[{width}][{size}] = {{\n{rows}\n}};")
        result = "action" if last and agent.output != "argmax" else f"x{k}"
        finish = OUTPUTS[agent.output if last else "tanh"] if last or agent.activation == "tanh" else "{}"
        body += [f"float {result}[{size}];"] * (result != "action")
        for group in (part.tolist() for part in np.array_split(np.arange(size), -(-size // MOST_SUMS))):
            lines = _wrapped(f"float s{n} = {literal(bias[n])};" for n in group)
            lines += _products(k, group, width, rectified=k > 1 and agent.activation == "relu")
            lines += _wrapped(f"{result}[{n}] = {finish.format(f's{n}')};" for n in group)
            body += _block("", lines)
    if agent.output == "argmax":
        body += [
            "unsigned best = 0;",
            f"for (unsigned k = 1; k < {size}U; k++) best = {result}[k] > {result}[best] ? k : best;",
            "action[0] = (float)best;",
        ]
    start = f"static void network(const float *{'seen' if agent.normalisation else 'x0'}, float *action)"
    return "\n\n".join([*tables, "\n".join([start, *_block("", body)])])


def _normalised(agent: Agent) -> list[str]:
    if not agent.normalisation:
        return []
    mean, deviation, clip = (agent.normalisation[name] for name in ("mean", "deviation", "clip"))
    scaled = [f"(seen[{k}] - {literal(m)}) * {literal(1 / deviation[k])}" for k, m in enumerate(mean)]
    bounded = [f"    real_min(real_max({each}, -{literal(clip)}), {literal(clip)})," for each in scaled]
    return [f"const float x0[{len(mean)}] = {{", *bounded, "};"]


def _products(layer: int, group: Sequence[int], width: int, *, rectified: bool) -> list[str]:
    def of_input(k: int | str) -> list[str]:
        x = f"x{layer - 1}[{k}]"
        lines = _wrapped(f"s{n} = real_fma(weight{layer}[{k}][{n}], {x}, s{n});" for n in group)
        return _block(f"if ({x} > 0.0f) ", lines) if rectified else lines

    if width * len(group) <= MOST_UNROLLED:
        return [line for k in range(width) for line in of_input(k)]
    return _block(f"for (unsigned k = 0; k < {width}U; k++) ", of_input("k"))


def _block(head: str, lines: Iterable[str]) -> list[str]:
    return [head + "{", *(f"    {line}" for line in lines), "}"]


def _wrapped(statements: Iterable[str]) -> list[str]:
    lines = [""]
    for statement in statements:
        lines += [""] * (len(lines[-1]) + len(statement) > 100)
        lines[-1] = f"{lines[-1]} {statement}".lstrip()
    return lines


def c_array(name: str, values: Iterable[float]) -> str:
    return f"static const float {name}[] = {{\n{_row(values, '    ', '')}\n}};"


def _row(values: Iterable[float], start: str, end: str) -> str:
    text = ", ".join(map(literal, values)) + end
    return textwrap.fill(text, 120, initial_indent=start, subsequent_indent=" " * len(start), break_on_hyphens=False)
