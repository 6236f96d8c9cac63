"""An agent's network as C, at about two instructions a multiply-add on a core with a fused one."""

import textwrap
from collections.abc import Iterable

from csmc_agents.agent import Agent, Layer
from csmc_gym.compiler import literal

# A layer with more weights runs as a loop over a table, which takes a third of the flash and twice the instructions.
MOST_UNROLLED = 1024
FUNCTIONS = {"relu": "twice_relu(sum)", "tanh": "real_tanh(sum)", "argmax": "sum"}
FUNCTIONS["clip"] = "real_min(real_max(sum, -1.0f), 1.0f)"


def c_network(agent: Agent) -> str:
    """The function `network(inputs, action)`, and the tables that it reads."""
    tables: list[str] = []
    body = _normalised(agent)
    for k, (weight, bias) in enumerate(agent.layers, 1):
        last = k == len(agent.layers)
        # Halving these weights undoes the doubling in `twice_relu`, and is exact.
        layer = Layer(weight / 2 if k > 1 and agent.activation == "relu" else weight, bias)
        result = "action" if last and agent.output != "argmax" else f"x{k}"
        function = FUNCTIONS[agent.output if last else agent.activation]
        body += ["", *[f"float {result}[{len(bias)}];"] * (result != "action")]
        if weight.size <= MOST_UNROLLED:
            body += _unrolled(layer, f"x{k - 1}", result, function)
        else:
            tables += _tables(layer, k)
            body += _looped(layer, k, result, function)
    if agent.output == "argmax":
        body += [
            "unsigned best = 0;",
            f"for (unsigned k = 1; k < {len(bias)}U; k++) best = {result}[k] > {result}[best] ? k : best;",
            "action[0] = (float)best;",
        ]
    start = f"static void network(const float *{'seen' if agent.normalisation else 'x0'}, float *action)"
    lines = textwrap.indent("\n".join(["float sum;", *body]), "    ")
    return "\n\n".join([*tables, f"{start}\n{{\n{lines}\n}}"])


def _normalised(agent: Agent) -> list[str]:
    if not agent.normalisation:
        return []
    mean, deviation, clip = (agent.normalisation[name] for name in ("mean", "deviation", "clip"))
    scaled = [f"(seen[{k}] - {literal(m)}) * {literal(1 / deviation[k])}" for k, m in enumerate(mean)]
    bounded = [f"    real_min(real_max({each}, -{literal(clip)}), {literal(clip)})," for each in scaled]
    return [f"const float x0[{len(mean)}] = {{", *bounded, "};"]


def _unrolled(layer: Layer, x: str, result: str, function: str) -> list[str]:
    lines = []
    for row, (weights, bias) in enumerate(zip(*layer, strict=True)):
        steps = [f"sum = real_fma({literal(weight)}, {x}[{k}], sum);" for k, weight in enumerate(weights)]
        lines += [f"sum = {literal(bias)};", *(" ".join(steps[k : k + 2]) for k in range(0, len(steps), 2))]
        lines.append(f"{result}[{row}] = {function};")
    return lines


def _looped(layer: Layer, k: int, result: str, function: str) -> list[str]:
    size, width = layer.weight.shape
    return [
        f"for (unsigned row = 0; row < {size}U; row++) {{",
        f"    sum = bias{k}[row];",
        f"    for (unsigned k = 0; k < {width}U; k++) sum = real_fma(weight{k}[row][k], x{k - 1}[k], sum);",
        f"    {result}[row] = {function};",
        "}",
    ]


def _tables(layer: Layer, k: int) -> list[str]:
    size, width = layer.weight.shape
    rows = "\n".join(_row(row, "    {", "},") for row in layer.weight)
    return [
        f"static const float weight{k}[{size}][{width}] = {{\n{rows}\n}};",
        f"static const float bias{k}[{size}] = {{\n{_row(layer.bias, '    ', '')}\n}};",
    ]


def _row(values: Iterable[float], start: str, end: str) -> str:
    text = ", ".join(map(literal, values)) + end
    return textwrap.fill(text, 120, initial_indent=start, subsequent_indent=" " * len(start), break_on_hyphens=False)
