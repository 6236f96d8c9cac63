"""What exported C computes from stored inputs. Its text is free to change."""

import re
import shutil
import subprocess

import gymnasium as gym
import numpy as np
import pytest

import csmc_agents
import csmc_gym

from .sequences import sequence

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

PWM_PERIOD = 2000
# A fifth of a count. The step works in float32, and its estimators add up their rounding.
ROUNDING = 1e-4
# Reads a row of inputs for each step, and prints each output as its name and its values.
FIRMWARE = r"""
#include <stdio.h>
#include "csmc.h"
#define READ(field) if (scanf("%f", &in.field) != 1) return 0;
#define PRINT(field) printf("\n" #field); \
    for (unsigned k = 0; k < sizeof out.field / sizeof *out.field; k++) printf(" %.9g", (double)out.field[k]);

int main(void)
{
    csmc_state state;
    csmc_inputs in;
    csmc_outputs out;
    csmc_init(&state);
    for (;;) {
        INPUTS
        csmc_step(&state, &in, PWM_PERIOD, &out);
        OUTPUTS
    }
}
"""
BASELINES = {
    "VSI-zcsa": ("zcsa:d0=0.3", {"plant": "VSI"}),
    "VSI-pi-runtime": ("pi", {"plant": "VSI", "runtime": ["V_bus", "kp"], "delay": 0.5, "min_pulse": 1e-6}),
    "NPC-pi": ("pi", {"plant": "NPC"}),
    "IM-foc": ("foc", {"plant": "IM"}),
    "PMSM-deadbeat": ("deadbeat", {"plant": "PMSM"}),
    "RLE-smc-vc": ("smc-vc", {"plant": "RLE"}),
    "Grid-energy-smc": ("energy-smc", {"plant": "Grid"}),
    "FourLeg-pr": ("pr", {"plant": "FourLeg"}),
}


def inputs_of(entries):
    """By the names of the C's fields, which has the phases of a space vector."""
    inputs = {name.removeprefix("si_"): values for name, values in entries.items() if name.startswith("si_")}
    for stem in [name.removesuffix("_re") for name in inputs if name.endswith("_re")]:
        phases = csmc_gym.phases(inputs[f"{stem}_re"] + 1j * inputs[f"{stem}_im"])
        inputs |= {f"{stem}_{leg}": values for leg, values in zip("abc", phases, strict=True)}
    return inputs


def fields(header, struct):
    body = re.search(rf"typedef struct \{{([^}}]*)\}} {struct};", header.read_text())[1]
    return re.findall(r"(?m)^ +\w+ (\w+)", body)


def run_step(header, source, inputs):
    folder, read = header.parent, fields(header, "csmc_inputs")
    firmware = FIRMWARE.replace("INPUTS", " ".join(f"READ({name})" for name in read))
    firmware = firmware.replace("OUTPUTS", " ".join(f"PRINT({name})" for name in fields(header, "csmc_outputs")))
    (folder / "main.c").write_text(firmware)
    flags = ["-std=c99", "-ffp-contract=off", f"-DPWM_PERIOD={PWM_PERIOD}"]
    subprocess.run(["cc", *flags, "main.c", source, "-o", "main"], cwd=folder, check=True)

    rows = np.column_stack([inputs[name] for name in read])
    text = " ".join(f"{value:.9g}" for value in rows.ravel())
    printed = subprocess.run([folder / "main"], input=text, capture_output=True, text=True, check=True).stdout
    outputs = {}
    for name, *values in map(str.split, printed.strip().splitlines()):
        outputs.setdefault(name, []).append(values)
    return {name: np.array(values, np.float32) for name, values in outputs.items()}


def check_step(pins, name, outputs):
    # A compare value may flip with the last bit of its duty, so it is held by that: it must be the nearest count.
    counts = (1 - outputs["duty"].astype(float)) * PWM_PERIOD
    np.testing.assert_allclose(outputs.pop("compare"), counts, rtol=0, atol=0.501)
    pins.check(f"export/{name}.npz", outputs, rel=0, abs=ROUNDING)


@pytest.mark.parametrize("name", BASELINES)
def test_an_exported_baseline_computes_what_it_did(pins, tmp_path, name):
    policy, keywords = BASELINES[name]
    inputs = inputs_of(sequence(pins, keywords["plant"], "default"))
    if "runtime" in keywords:
        ramp = np.linspace(0.9, 1.1, len(inputs["i_a"]))
        inputs |= {"V_bus": 600 * ramp, "kp": 0.3 / ramp}
    check_step(pins, name, run_step(*csmc_agents.export(policy, tmp_path, **keywords), inputs))


def zcsa_agent():
    """None is shipped for this kind of action."""
    names = gym.make("VSI-zCSA-v0").unwrapped.observation_names
    inputs = ("sigma_re", "sigma_im", "u_eq_re", "u_eq_im")
    hidden = 0.5 * np.cos(np.arange(20.0) ** 2).reshape(5, 4), np.linspace(-0.2, 0.2, 5)
    last = 0.7 * np.sin(np.arange(15.0) ** 2).reshape(3, 5), np.zeros(3)
    network = {"inputs": inputs, "layers": [hidden, last], "activation": "tanh", "output": "tanh"}
    return csmc_agents.Agent(name="vsi-zcsa", env_id="VSI-zCSA-v0", observation_names=names, **network)


@pytest.mark.filterwarnings("ignore:(vsi-d0|vsi-zcsa|im-d0) was trained with the paper's pulse order")
@pytest.mark.parametrize("name", ["vsi-d0", "vsi-zcsa", "vsi-duty", "vsi-vector", "npc-vector", "im-d0"])
def test_an_exported_agent_computes_what_it_did(pins, tmp_path, name):
    agent = zcsa_agent() if name == "vsi-zcsa" else csmc_agents.load(name)
    inputs = inputs_of(sequence(pins, agent.env_id.partition("-")[0], "default"))
    check_step(pins, name, run_step(*csmc_agents.export(agent, tmp_path), inputs))
