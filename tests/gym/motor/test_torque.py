import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csmc_gym import Values
from csmc_gym.motor import currents_for_torque
from csmc_gym.plants.pmsm import torque_of

LIMIT, VOLTS = 100.0, 0.95 * 300 / np.sqrt(3)


def voltage(i, speed, p):
    return abs(p.Rs * i + 1j * p.pole_pairs * speed * (p.psi_f + p.Ld * i.real + 1j * p.Lq * i.imag))


@st.composite
def cases(draw):
    saliency, magnet = draw(st.sampled_from([(1, 1), (1.3, 1), (3, 1), (6, 0.3), (0.6, 1), (0.15, 0), (5, 0)]))
    Ld, Rs = draw(st.floats(1e-4, 2e-3)), draw(st.sampled_from([0, 0.01, 0.2, 1, 3]))
    values = {"Ld": Ld, "Lq": saliency * Ld, "Rs": Rs, "psi_f": 0.08 * magnet, "pole_pairs": 4, "V_bus": 300}
    p = Values("parameter", values)
    most = 6 * LIMIT * (p.psi_f + abs(p.Ld - p.Lq) * LIMIT / 2)
    return p, most * draw(st.integers(-60, 60)) / 50, 20.0 * draw(st.integers(-75, 75))


@settings(max_examples=80, derandomize=True, deadline=None)
@given(cases())
def test_no_current_on_a_fine_grid_does_better(case):
    p, torque, speed = case
    i = complex(currents_for_torque(torque, speed, p, LIMIT))
    axis = np.linspace(-LIMIT, LIMIT, 200)
    grid = (axis + 1j * axis[:, None]).ravel()
    allowed = grid[(abs(grid) <= LIMIT) & (voltage(grid, speed, p) <= VOLTS)]
    assert abs(i) <= LIMIT * (1 + 1e-9)
    if not len(allowed):
        return
    assert voltage(i, speed, p) <= VOLTS * 1.001
    made, slack = torque_of(allowed, p), 1e-3 * 6 * LIMIT * (p.psi_f + abs(p.Ld - p.Lq) * LIMIT)
    assert abs(torque_of(i, p) - torque) <= abs(np.clip(torque, made.min(), made.max()) - torque) + slack

    d = np.linspace(-LIMIT, LIMIT, 4000)
    curve = d + 1j * torque / torque_of(d + 1j, p)
    curve = curve[(abs(curve) <= LIMIT) & (voltage(curve, speed, p) <= VOLTS)]
    assert abs(i) <= abs(curve).min(initial=np.inf) + 1e-3 * LIMIT


def test_below_base_speed_it_is_the_closed_form():
    p = Values("parameter", {"Ld": 4e-4, "Lq": 12e-4, "Rs": 0.02, "psi_f": 0.066, "pole_pairs": 3, "V_bus": 300})
    half = p.psi_f / (2 * (p.Lq - p.Ld))
    best = half - np.hypot(half, 60) + 60j
    assert currents_for_torque(torque_of(best, p), 10.0, p, LIMIT) == pytest.approx(best, abs=1e-3)
