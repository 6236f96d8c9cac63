"""A control step as a header and a source file."""

import textwrap
from collections.abc import Iterable, Sequence
from importlib.metadata import version

from csmc_agents.agent import Agent
from csmc_agents.exporting.c_network import c_array, c_network
from csmc_agents.exporting.c_runtime import definitions_for
from csmc_agents.exporting.c_text import comment
from csmc_agents.exporting.network import EXPORT_VERSION
from csmc_agents.exporting.step import Step
from csmc_gym.base import format_quantity
from csmc_gym.compiler import Names, Node, Op, Printer, inputs_of, literal, needed
from csmc_gym.engine import DELAY, LEG_NAMES, MIN_PULSE, OBSERVATIONS
from csmc_gym.model import Kind, Row

ACTIONS = {
    "cSMC": "2 d0 - 1",
    "zCSA": "the direction's real and imaginary parts, and 2 d0 - 1",
    "Duty": "each leg's mean level, from -1 to 1",
    "Vector": "the switch vector's number",
}
# By the number of levels.
LEAST_COMPARE = {
    2: """\
/* The least compare value that the step gives. On TI's ePWM, define it as 1 when you compile the .c file: with shadow
 * registers that load at zero, a compare value of 0 can leave a leg at its old level for another period. */
#ifndef CSMC_MIN_COMPARE
#define CSMC_MIN_COMPARE 0
#endif
""",
    3: """\
/* A least compare value would switch both of a leg's pairs at once, from one rail to the other. Where a compare value
 * of 0 is not safe, as on TI's ePWM, force the pair high instead. */
#ifndef CSMC_MIN_COMPARE
#define CSMC_MIN_COMPARE 0
#elif CSMC_MIN_COMPARE > 0
#error "CSMC_MIN_COMPARE cannot be used with three levels"
#endif
""",
}
OUTPUTS = {
    2: """\
/* For a counter that runs from 0 up to pwm_period and down again in {cycle}.
 * A leg is high while the counter is above its compare value: 0 is always high, and pwm_period always low. */
typedef struct {{
    uint16_t compare[{P}_LEGS]; /* legs {leg_names} */
    float duty[{P}_LEGS]; /* the same as the share of the period for which a leg is high */
    float action[{actions}]; /* {action} */
}} {p}_outputs;
""",
    3: """\
/* For a counter that runs from 0 up to pwm_period and down again in {cycle}.
 * A leg has two complementary pairs of switches: the upper (S1 and S3) and the lower (S2 and S4). It is at +1 while
 * both are high, at 0 while only the lower is, and at -1 while neither is.
 * A pair is high while the counter is above its compare value: 0 is always high, and pwm_period always low.
 * While a leg is `inverted`, its lower pair must instead be high while the counter is below pwm_period minus its
 * compare value. Firmware that ignores this lets the leg jump from one rail to the other. */
typedef struct {{
    uint16_t compare[2 * {P}_LEGS]; /* the upper and then the lower pair of legs {leg_names} */
    float duty[2 * {P}_LEGS]; /* the same as the share of the period for which a pair is high */
    float action[{actions}]; /* {action} */
    uint16_t inverted[{P}_LEGS]; /* 1 or 0 */
}} {p}_outputs;
""",
}
HEADER = """\
/* The control step of {title}.
 * Written by csmc-gym {version}, interface version {interface}. Freestanding C99; it has not run on hardware.
 *
{facts}
 *
 * It has no protection: overcurrent trips, dead time and checks on the sensors are the firmware's. */
#ifndef {P}_H
#define {P}_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {{
#endif

#define {P}_LEGS {legs}
#define {P}_TS {Ts} /* seconds between calls of {p}_step */
#define {P}_DELAY {delay} /* periods from a sample until its compare values must start to act */

{least_compare}
/* One sample. Currents count out of the legs. A complex angle, such as phase, is its cosine and sine. */
typedef struct {{
{inputs}
}} {p}_inputs;

{outputs}
/* What the controller keeps between samples. Its members are not part of the interface. */
typedef struct {{
{state}
}} {p}_state;

/* Call it before the first step, and after any pause. It takes all legs to be {rest} until the first command acts. */
void {p}_init({p}_state *state);

void {p}_step({p}_state *state, const {p}_inputs *in, uint16_t pwm_period, {p}_outputs *out);

#ifdef __cplusplus
}}
#endif

#endif
"""


def c_files(step: Step, stem: str, remarks: Sequence[str]) -> dict[str, str]:
    """The text of each file by its name."""
    files = _Files(step, stem)
    return {f"{stem}.h": files.header(remarks), f"{stem}.c": files.source()}


def _short(row: str) -> str:
    return Row(row).rest if Row(row).kind is Kind.MEMORY else row


def _block(lines: Iterable[str]) -> str:
    return "\n".join(f"    {line}".rstrip() for line in lines)


class _Files:
    def __init__(self, step: Step, stem: str) -> None:
        self.step, self.stem, self.prefix = step, stem, stem.replace("-", "_")
        self.agent = step.policy if isinstance(step.policy, Agent) else None
        self.title = comment(f"{step.policy.name} for {step.config.id}")
        inputs, state = Names(), Names()
        self.inputs = {row: inputs.new(field.name) for row, field in step.inputs.items()}
        self.state = {row: state.new(_short(row)) for row in step.start}
        self.fed = [step.observation[name] for name in self.agent.inputs] if self.agent else []
        outputs = [*self.fed, *([] if self.agent else step.action), *step.duties, *step.inverted, *step.state.values()]
        self.used = set(needed(outputs))
        places = {row: f"in->{name}" for row, name in self.inputs.items()}
        places |= {row: f"old_{name}" for row, name in self.state.items()}
        places |= {Kind.ACTION(k): f"out->action[{k}]" for k in range(len(step.action))}
        self.printer = Printer(outputs, places, self._labels())
        self.body = self._body()

    def _labels(self) -> dict[Node, str]:
        # Each kind has a beginning of its own, so that no name of a plant can hide one of ours.
        wanted = [(f"new_{_short(row)}", node) for row, node in self.step.memory.items()]
        wanted += [(f"obs_{name}", node) for name, node in self.step.observation.items()]
        names = Names()
        return {node: names.new(name) for name, node in reversed(wanted)}

    def _section(self, title: str, nodes: Iterable[Node], statements: Sequence[tuple[str, Node]] = ()) -> list[str]:
        lines = self.printer.compute(node for node in nodes if node in self.used)
        lines += [f"{target} = {self.printer.text(node)};" for target, node in statements]
        return ["", f"/* {title} */", *lines] if lines else []

    def _body(self) -> list[str]:
        step, kind = self.step, self.step.config.structure.kind
        lines = [f"const float old_{name} = state->{name};" for name in self.state.values()]
        lines += self._section("Space vectors, the plant's estimates and the sliding law", step.memory.values())
        lines += self._section("The observation", step.observation.values())
        if self.agent:
            lines += ["", "/* The network */", f"const float seen[{len(self.fed)}] = {{"]
            lines += [*(f"    {self.printer.text(node)}," for node in self.fed), "};", "network(seen, out->action);"]
        else:
            chosen = [(f"out->action[{k}]", node) for k, node in enumerate(step.action)]
            lines += self._section("The control law", step.action, chosen)
        duties = [(f"out->duty[{k}]", node) for k, node in enumerate(step.duties)]
        centred = kind in ("cSMC", "zCSA") and not step.inverted
        title = "zCSA in the centred order" if centred else "The legs"
        lines += self._section(title, [*step.duties, *step.inverted], duties)
        lines += [f"out->inverted[{k}] = {self.printer.text(node)} > 0.5f;" for k, node in enumerate(step.inverted)]
        lines += [f"out->compare[{k}] = compare_value(out->duty[{k}], pwm_period);" for k in range(len(duties))]
        stores = [(f"state->{self.state[row]}", node) for row, node in step.state.items()]
        lines += self._section("For the next sample", step.state.values(), stores)
        unused = ["(void)state;"] * (not self.state) + ["(void)in;"] * (not any("in->" in line for line in lines))
        return unused + lines

    def source(self) -> str:
        p = self.prefix
        start = [f"state->{self.state[row]} = {literal(value)};" for row, value in self.step.start.items()]
        functions = [
            *(c_array(name, values) for name, values in self.printer.tables.items()),
            *([c_network(self.agent)] if self.agent else []),
            f"void {p}_init({p}_state *state)\n{{\n{_block(start or ['state->unused = 0.0f;'])}\n}}",
            f"void {p}_step({p}_state *state, const {p}_inputs *in, uint16_t pwm_period, {p}_outputs *out)\n"
            f"{{\n{_block(self.body)}\n}}",
        ]
        top = f'/* The control step of {self.title}; see {self.stem}.h. */\n#include "{self.stem}.h"'
        return "\n\n".join([top, *definitions_for("\n".join(functions)), *functions]) + "\n"

    def header(self, remarks: Sequence[str]) -> str:
        config, read = self.step.config, inputs_of(self.used)
        inputs = [
            f"float {self.inputs[row]}; /* {comment(', '.join(filter(None, notes)))} */"
            for row, field in self.step.inputs.items()
            for notes in [(field.unit, field.meaning, "not read by this controller" * (row not in read))]
        ]
        levels = config.structure.action.levels
        return HEADER.replace("{outputs}", OUTPUTS[levels]).format(
            least_compare=LEAST_COMPARE[levels],
            rest="low" if levels == 2 else "at level 0",
            title=self.title,
            version=version("csmc-gym"),
            interface=EXPORT_VERSION,
            facts="\n".join(f" * {comment(fact)}" for fact in self._facts(remarks)),
            p=self.prefix,
            P=self.prefix.upper(),
            legs=config.plant.legs,
            leg_names=", ".join(LEG_NAMES[: config.plant.legs]),
            Ts=literal(config.nominal()["Ts"]),
            delay=literal(config.structure[DELAY]),
            inputs=_block(inputs or ["float unused;"]),
            cycle="two steps; the first after the first sample counts up" if config.plant.half_pulses else "one step",
            actions=len(self.step.action),
            action=ACTIONS[config.structure.kind],
            state=_block(f"float {name};" for name in self.state.values() or ["unused"]),
        )

    def _facts(self, remarks: Sequence[str]) -> list[str]:
        config, counts = self.step.config, self.printer.counts
        known = {n: p for n, p in config.plant.parameters.items() if p.kind in ("component", "setting")}
        known = {name: p for name, p in known.items() if Kind.MODEL(name) not in self.inputs}
        values = {name: format_quantity(config.nominal()[name], p.unit) for name, p in known.items()}
        values |= {"min_pulse": format_quantity(config[MIN_PULSE], "s"), **dict(config.structure.options)}
        network = f"{self.agent.multiply_adds:,} multiply-adds in the network, and " if self.agent else ""
        reads = f"The network reads {', '.join(self.agent.inputs)}." if self.agent else ""
        return [
            "Made for these values; export it again to change one:",
            *(f"- {name} = {value}" for name, value in values.items()),
            *textwrap.wrap(reads if config.structure[OBSERVATIONS] else "", 115),
            f"A step takes {network}{counts.total():,} {'other ' * bool(network)}operations "
            f"(divisions: {counts[Op.DIV]}, square roots: {counts[Op.SQRT]}).",
            *(line for remark in remarks for line in textwrap.wrap(f"Note: {remark}", 115)),
        ]
