"""Exported C, built for a Cortex-M4F and run in QEMU."""

import numpy as np
import pytest

import csmc_agents
from cortex_m4.chip import Chip, missing_tools
from cortex_m4.loop import closed_loop, most_instructions
from csmc_baselines.making.registry import controllers_for
from csmc_gym.model.registry import PLANTS

pytestmark = [
    pytest.mark.extended,
    pytest.mark.skipif(bool(missing_tools()), reason="needs Debian's gcc-arm-none-eabi and qemu-system-arm"),
]
BASELINES = [(name, baseline) for name, plant in PLANTS.items() for baseline in controllers_for(plant)]
AGENTS = [(env_id.partition("-")[0], name) for name, env_id in csmc_agents.shipped_agents().items()]


def test_the_count_is_exact(tmp_path):
    _, source = csmc_agents.export("csa", tmp_path)
    source.write_text(
        '__attribute__((naked)) void csmc_step(void) { __asm__(".rept 1234\\n nop\\n .endr\\n bx lr"); }\n'
        "void csmc_init(void) {}\n"
    )
    with Chip(tmp_path) as chip:
        for _ in range(3):
            chip.step(dict.fromkeys(chip.fields, 0))
    assert chip.counts == [1235] * 3


@pytest.mark.parametrize(("plant", "name"), BASELINES + AGENTS)
def test_the_chip_gives_pythons_actions(plant, name):
    # Firmware starts from rest with its legs low. So does `paper`, except that the grid's has a command pending.
    start = {"scenario": "paper", "delay": 0 if plant == "Grid" else None}
    run = closed_loop(plant, csmc_agents.load(name) if (plant, name) in AGENTS else name, 100, **start)
    assert len(run.differences) >= 20
    # A discrete choice may fall the other way where two vectors tie within rounding.
    assert np.quantile(run.differences, 0.95) < 2e-3


def test_a_multiply_add_of_the_network_costs_about_two_instructions():
    agent = csmc_agents.load("vsi-d0")
    rest = max(closed_loop("VSI", "zcsa", 100).counts)
    assert max(closed_loop("VSI", agent).counts) - rest < 2.1 * agent.multiply_adds
    assert most_instructions("VSI", agent) - rest < 2.6 * agent.multiply_adds


def test_vsi_d0_small_takes_at_most_1500_instructions_even_with_every_neuron_active():
    agent = csmc_agents.load("vsi-d0-small")
    assert max(closed_loop("VSI", agent).counts) <= most_instructions("VSI", agent) <= 1500


def test_the_advice_on_the_square_root_links_without_libm_and_saves_instructions(tmp_path):
    flags = ["-DCSMC_SQRT=__builtin_sqrtf", "-fno-math-errno"]
    assert " ".join(flags) in csmc_agents.export("d0-rule", tmp_path)[1].read_text()
    own, advised = closed_loop("VSI", "d0-rule", 50), closed_loop("VSI", "d0-rule", 50, ["-std=c99", *flags])
    assert advised.differences.max() < 1e-4
    assert max(closed_loop("VSI", "d0-rule", 50, flags).counts) < max(own.counts)
