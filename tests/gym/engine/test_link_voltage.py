"""Power and losses use the voltage that the legs switch, or are absent."""

import gymnasium as gym
import numpy as np
import pytest

from csmc_baselines import Controller, evaluate, register_controller
from csmc_gym import Parameter, Plant, load_trace, phases, register_plant, simulate
from csmc_gym.model.registry import unregister_plant

# 20 uJ a period at 10 A and 100 V, and in proportion to both.
DEVICE = {
    "kind": "MOSFET",
    "I_ref": 10,
    "V_ref": 100,
    "diode": {"V0": 0.8, "r": 1e-3, "E_rr": 0},
    "transistor": {"r": 0.01, "E_on": 1e-5, "E_off": 1e-5, "R_th": 0.7, "tau": 0.01},
}
HELD = {"device": DEVICE, "cooling": {"T_junction": 25}, "scenario": {"duration": 0.06}}


class Chopper(Plant):
    parameters = {
        "V_in": Parameter(40, "V"),
        "V_2": Parameter(400, "V"),
        "n": Parameter(0.5),
        "L": Parameter(1e-3, "H"),
        "Ts": Parameter(1e-5, "s", kind="setting"),
        "i_trip": Parameter(500, "A", kind="setting"),
    }
    legs, states, actions = 1, {"i": float, "v": float}, ("Duty",)

    def __init__(self, circuit="buck"):
        self._circuit = circuit

    def derivative(self, x, u, p):
        on = (1 + u[0]) / 2
        if self._circuit == "inverting":
            return {"i": (on * p.V_in - (1 - on) * x.v) / p.L, "v": ((1 - on) * x.i - x.v / 10) / 2e-4}
        sources = {"forward": p.n * p.V_in, "divided": p.V_in / p.n, "bare": p.V_in / 4, "soft": p.V_in - 0.1 * x.i}
        L = p.n * p.L if self._circuit == "derated" else p.L
        return {"i": (on * sources.get(self._circuit, p.V_in) - x.v) / L, "v": (x.i - x.v / 2) / 2e-4}

    def leg_currents(self, x, p):
        return (x.i,)

    def error(self, x, p):
        return x.v - 60

    def observe(self, s, m):
        return {"v": s.v / 100}


class Declared(Chopper):
    def link_voltage(self, x, p):
        return p.V_in + x.v if self._circuit == "inverting" else p.n * p.V_in


class Pair(Chopper):
    legs, states = 2, {"i": float, "j": float}

    def derivative(self, x, u, p):
        return {"i": (p.V_in * (1 + u[0]) / 2 - 10 * x.i) / p.L, "j": (p.V_2 * (1 + u[1]) / 2 - 10 * x.j) / p.L}

    def leg_currents(self, x, p):
        return x.i, x.j

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"i": s.i}


class DeclaredPair(Pair):
    def link_voltage(self, x, p):
        return p.V_in, p.V_2


@pytest.fixture
def make():
    names = []

    def made(plant, **keywords):
        names.append(register_plant(plant).name)
        return gym.make(f"{plant.name}-Duty-v0", **keywords)

    yield made
    for name in set(names):
        unregister_plant(name)


def watts(env, action):
    """The switching loss in the steady state, which a trace and the kernel must agree on."""
    traced = simulate(env, lambda _: action).metrics(0.055)["switching_power"]
    summed = evaluate(env, {"held": lambda _: action}, episodes=1, start=0.055)["held"]["switching_power"]
    assert summed == pytest.approx(traced, rel=1e-3)
    return traced


@pytest.mark.parametrize("circuit", ["inverting", "forward", "divided", "bare"])
def test_a_link_in_doubt_gives_no_power_and_takes_no_device(make, circuit):
    trace = simulate(make(Chopper, circuit=circuit, duration=1e-3), lambda _: [0.2])
    with pytest.raises(ValueError, match="link_voltage"):
        trace["bridge_power"]
    with pytest.raises(ValueError, match="link_voltage"):
        make(Chopper, circuit=circuit, **HELD)


def test_a_buck_boost_switches_its_input_and_its_output(make):
    with pytest.warns(UserWarning, match="has no `efficiency`"):
        assert watts(make(Declared, circuit="inverting", **HELD), [0.2]) == pytest.approx(1e5 * 20e-6 * 1.5, rel=0.02)


def test_a_transformers_ratio_is_declared(make):
    env = make(Declared, circuit="forward", **HELD)
    assert watts(env, [0.0]) == pytest.approx(1e5 * 20e-6 * 0.5 * 0.2, rel=0.02)
    steady = simulate(env, lambda _: [0.0]).window(0.05)
    assert np.trapezoid(steady["bridge_power"], steady.t) / 0.01 == pytest.approx(10**2 / 2, rel=1e-3)


def test_a_drop_in_the_link_is_left_out_with_a_note(make):
    with pytest.warns(UserWarning, match="leave out the drop"):
        trace = simulate(make(Chopper, circuit="soft", duration=1e-3), lambda _: [1.0])
    assert trace["bridge_power"][-1] == pytest.approx(40 * trace["i"][-1])


@pytest.mark.parametrize("plant", [Pair, DeclaredPair])
def test_each_leg_can_have_a_link_of_its_own(make, plant, tmp_path):
    trace = simulate(make(plant, duration=3e-3), lambda _: [1, 1])
    assert trace["bridge_power"][-1] == pytest.approx(40**2 / 10 + 400**2 / 10) and "link_current" not in trace
    env = make(plant, **HELD)
    assert watts(env, [0, 0]) == pytest.approx(2 * (0.2 * 0.4 + 2 * 4), rel=0.01)
    (trace := simulate(env, lambda _: [0, 0])).save(tmp_path / "a.csv")
    assert load_trace(tmp_path / "a.csv").metrics() == pytest.approx(trace.metrics())


def test_a_voltage_command_is_divided_by_the_declared_link(make):
    @register_controller
    class Fixed(Controller):
        name = "fixed"

        def act(self, o, m):
            return {"voltage": 15.0}

    assert simulate(make(Declared, circuit="forward", duration=0.03), "fixed")["v"][-1] == pytest.approx(15, rel=1e-3)


def test_a_plant_keeps_what_it_had_under_that_name(make):
    class Attribute(Chopper):
        link_voltage = 7

    class OtherArguments(Chopper):
        def link_voltage(self, p):
            return p.V_in / 2

    class Helper(Chopper):
        def link_voltage(self, x, p):
            return p.V_in / 2

    def volts(plant):
        trace = simulate(make(plant, duration=1e-3), lambda _: [1.0])
        return trace["bridge_power"][-1] / trace["i"][-1]

    assert [volts(Attribute), volts(OtherArguments)] == pytest.approx([40, 40])
    with pytest.warns(UserWarning, match="name it _link_voltage"):
        assert volts(Helper) == pytest.approx(40)


def test_a_device_on_the_grid_sees_the_link_and_not_its_reference():
    step = {"duration": 0.01, "events": [{"t": 0.001, "V_bus": 850}]}
    with pytest.warns(UserWarning, match="less than one electrical cycle"):
        trace = simulate(gym.make("Grid-Duty-v0", scenario=step, device="2MBI100XAA120-50"), "pi", seed=0)
        trace.metrics()
    stored = 300e-6 / 2 * (trace["v_C"][0] ** 2 - trace["v_C"][-1] ** 2)
    assert np.trapezoid(trace["bridge_power"], trace.t) == pytest.approx(stored, rel=1e-3)
    assert trace.info["losses"]["bus"] == "v_C"


def test_a_factor_on_the_inductance_is_no_transformer(make):
    trace = simulate(make(Chopper, circuit="derated", duration=1e-3), lambda _: [1.0])
    assert trace["bridge_power"][-1] == pytest.approx(40 * trace["i"][-1])


def test_a_charge_is_not_taken_for_a_voltage(make):
    class Boost(Chopper):
        parameters = {**Chopper.parameters, "C": Parameter(1e-4, "F")}

        def derivative(self, x, u, p):
            on = (1 + u[0]) / 2
            return {"i": (p.V_in - on * x.v / p.C) / 1e-3, "v": on * x.i - x.v / p.C / 10}

    with pytest.raises(ValueError, match="link_voltage"):
        make(Boost, **HELD)


class Inverter(Plant):
    parameters = {**Chopper.parameters, "V_bus": Parameter(600, "V")}
    states, actions = {"i": complex}, ("Duty",)

    def derivative(self, x, u, p):
        return {"i": (p.n * p.Vdc * u - 5 * x.i) / p.L}

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"i": s.i}


def test_a_transformer_leaves_no_doubt_if_the_legs_carry_its_primary_current(make):
    class Referred(Inverter):
        def leg_currents(self, x, p):
            return phases(p.n * x.i)

    assert "bridge_power" not in simulate(make(Inverter, duration=1e-3), lambda _: [1, -1, -1])
    trace = simulate(make(Referred, duration=1e-3), lambda _: [1, -1, -1])
    assert trace["bridge_power"][-1] == pytest.approx(600 * 0.5 * trace["i"][-1].real)


@pytest.mark.parametrize("start", [0.0, 0.5])
def test_a_link_that_is_a_state_is_neither_its_reference_nor_twice_itself(make, start):
    class Floating(Inverter):
        states = {"i": complex, "link": float}

        def initial(self, p):
            return {"link": start * p.V_bus}

        def derivative(self, x, u, p):
            return {"i": (x.link / 2 * u - 5 * x.i) / p.L, "link": (p.V_bus - x.link) / 1e-3}

        def signals(self, x, p):
            return {"V_bus": p.V_bus}

    with pytest.raises(ValueError, match="link_voltage"):
        make(Floating, **HELD)


def test_two_links_with_one_ground_exchange_power_and_have_no_efficiency(make):
    class FourSwitches(Chopper):
        legs = 2

        def derivative(self, x, u, p):
            first, second = ((1 + level) / 2 for level in u)
            return {"i": (first * p.V_in - second * x.v) / p.L, "v": (second * x.i - x.v / 5) / 1e-4}

        def leg_currents(self, x, p):
            return x.i, -x.i

        def link_voltage(self, state, parameters):
            return parameters.V_in, state.v

    with pytest.warns(UserWarning, match="from one link to another"):
        steady = simulate(make(FourSwitches, **HELD), lambda _: [-0.5, 0]).window(0.05)
    assert np.trapezoid(steady["bridge_power"], steady.t) / 0.01 == pytest.approx(0, abs=0.1)
    assert "efficiency" not in steady.metrics()


def test_the_cure_for_a_drop_ends_its_note(make):
    class Cured(Chopper):
        def link_voltage(self, x, p):
            return p.V_in - 0.1 * x.i

    trace = simulate(make(Cured, circuit="soft", duration=1e-3), lambda _: [1.0])
    assert trace["bridge_power"][-1] == pytest.approx((40 - 0.1 * trace["i"][-1]) * trace["i"][-1])


def test_a_helper_that_is_no_declaration_gets_a_note_and_stops_nothing(make):
    class Helper(Chopper):
        def link_voltage(self, x, p):
            return x.measured_link

    with pytest.warns(UserWarning, match="measured_link.*name it _link_voltage"):
        assert "bridge_power" in simulate(make(Helper, duration=1e-3), lambda _: [1.0])


def test_a_declared_link_is_frozen_with_the_plant(make):
    ratio = [0.25]

    class Bare(Chopper):
        def link_voltage(self, x, p):
            return ratio[0] * p.V_in

    env = make(Bare, circuit="bare", duration=1e-3)
    ratio[0] = 0.5
    trace = simulate(env, lambda _: [1.0])
    assert trace["bridge_power"][-1] == pytest.approx(10 * trace["i"][-1])
