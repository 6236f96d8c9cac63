"""Losses and temperatures against closed forms, on legs that a source feeds with a sine without ripple."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import csmc_gym
from csmc_gym import Parameter, Plant, load_device, load_trace, phases, simulate
from csmc_gym.base.notes import Note
from csmc_gym.devices.losses import LOSS_METRICS, efficiency
from csmc_gym.engine import program_for
from csmc_gym.engine.kernels import losses
from csmc_gym.envs import config_of
from csmc_gym.model import PLANTS
from csmc_gym.policies import measure

IGBT, SIC, HOT = "2MBI100XAA120-50", "C3M0021120K", {"T_junction": 125}
F_SW = 10e3


class Fed(Plant):
    parameters = {
        "V_bus": Parameter(600, "V"),
        "I": Parameter(50, "A", low=0),
        "lag": Parameter(math.acos(0.85), "rad", low=0),
        "M": Parameter(0.9),
        "Ts": Parameter(1 / F_SW, "s", kind="setting"),
        "i_trip": Parameter(500, "A", kind="setting"),
    }
    states, actions, delay, scenarios = {"phase": complex}, ("Duty",), 0, {"cycle": {"duration": 0.02}}

    def initial(self, p):
        return {"phase": np.exp(0.004j)}

    def derivative(self, x, u, p):
        return {"phase": 100j * np.pi * x.phase}

    def leg_currents(self, x, p):
        return phases(p.I * np.exp(-1j * p.lag) * x.phase)

    def error(self, x, p):
        return 0.0

    def observe(self, s, m):
        return dict(zip("abc", phases(m.M * s.phase * np.exp(50j * np.pi * m.Ts)), strict=True))

    def signals(self, x, p):
        return {"frequency": 50.0}


class Fed3(Fed):
    levels = 3


@pytest.fixture(scope="module", autouse=True)
def plants():
    names = [csmc_gym.register_plant(plant).name for plant in (Fed, Fed3, Buck)]
    yield
    for name in names:
        del PLANTS[name], gym.registry[f"{name}-Duty-v0"]


def follow(observation):
    return observation


def fed(plant="Fed", device=IGBT, cooling=HOT, params=None, **keywords):
    keywords |= {"scenario": "cycle", "device": device, "cooling": cooling, "params": params}
    return simulate(gym.make(f"{plant}-Duty-v0", **keywords), follow)


def closed_forms(levels, M, lag, peak, bus):
    """Conduction and switching of the upper parts, for the built-in IGBT at 125 °C."""
    c, s, pi = math.cos(lag), math.sin(lag), math.pi
    A, a = M * ((pi - lag) * c + s) / (4 * pi), M * (s - lag * c) / (4 * pi)
    B, b = M * (1 + c) ** 2 / (6 * pi), M * (1 - c) ** 2 / (6 * pi)
    shares = {
        name: (1 / (2 * pi) + k * M * c / 8, 1 / 8 + k * M * c / (3 * pi), pi) for name, k in (("T1", 1), ("D1", -1))
    }
    if levels == 3:
        shares = {"T1": (A, B, pi - lag), "D1": (a, b, lag), "D2": (a, b, 0), "T2": (1 / pi - a, 1 / 4 - b, lag)}
        shares["D5"] = 1 / pi - A - a, 1 / 4 - B - b, pi - lag
    laws = {
        "T": (0.689, 10.38e-3, [(12.65e-3, 1, 1.3), (9.64e-3, 0.78, 1.3)]),
        "D": (0.839, 7.99e-3, [(4.85e-3, 0.42, 0.6)]),
    }
    result, v = {}, bus / (levels - 1) / 600
    for name, (m1, m2, x) in shares.items():
        V0, r, energies = laws[name[0]]
        joules = [
            E * v**Kv * quad(lambda w, Ki=Ki: (peak / 100 * math.sin(w)) ** Ki, 0, x)[0] for E, Ki, Kv in energies
        ]
        result[name] = V0 * peak * m1 + r * peak**2 * m2, F_SW * sum(joules) / (2 * pi)
    return result


MIRRORS = {2: {"T1": "T2", "D1": "D2"}, 3: {"T1": "T4", "T2": "T3", "D1": "D4", "D2": "D3", "D5": "D6"}}


def check_point(levels, M, lag, peak=50.0, bus=600.0):
    found = fed({2: "Fed", 3: "Fed3"}[levels], params={"M": M, "lag": lag, "I": peak, "V_bus": bus}).losses()
    expected = closed_forms(levels, M, lag, peak, bus)
    # With three levels a change of sign adds up to three edges a cycle, which the forms leave out.
    extra_edge = 3 * 50 * load_device(IGBT).turn_on(peak * math.sin(lag), bus / 2, 125) * (levels == 3)
    for name, (conduction, switching) in expected.items():
        for part in (f"{name}_a", f"{MIRRORS[levels][name]}_b"):
            assert found.conduction[part] == pytest.approx(conduction, rel=0.01, abs=0.01), part
            assert found.switching[part] == pytest.approx(switching, rel=0.01, abs=0.15 + extra_edge), part
    loss, power = 6 * np.sum([*expected.values()]), 0.75 * M * bus * peak * math.cos(lag)
    assert found.metrics["conduction_power"] + found.metrics["switching_power"] == pytest.approx(loss, rel=0.01)
    if abs(power) > 3 * loss:
        share = power / (power + loss) if power > 0 else 1 + loss / power
        assert 1 - found.metrics["efficiency"] == pytest.approx(1 - share, rel=0.01)
    return found


@pytest.mark.parametrize(
    ("levels", "M", "cosine", "part", "printed"),
    [
        (2, 0.9, 0.85, "T1_a", (14.13, 39.34)),
        (2, 0.9, -0.85, "D1_a", (14.81, 14.32)),
        (2, 0.2, 0.85, "D1_a", (7.92, 14.32)),
        (3, 0.9, 0.85, "D5_a", (6.71, 8.30)),
        (3, 0.9, -0.85, "T2_a", (6.49, 14.66)),
        (3, 0.9, 0.1, "T1_a", (4.37, 8.76)),
    ],
)
def test_sinusoidal_pwm_gives_the_closed_forms(levels, M, cosine, part, printed):
    found = check_point(levels, M, math.acos(cosine))
    assert (found.conduction[part], found.switching[part]) == pytest.approx(printed, rel=0.01, abs=0.15)


@settings(max_examples=10)
@given(st.sampled_from([2, 3]), st.floats(0.1, 0.95), st.floats(0, math.pi), st.floats(5, 100), st.floats(200, 900))
def test_so_do_other_operating_points(levels, M, lag, peak, bus):
    check_point(levels, M, lag, peak, bus)


def test_a_body_diode_conducts_only_in_the_dead_time_and_heats_its_transistor():
    found = fed(device=SIC, dead_time=0.5e-6).losses()
    for leg in "abc":
        assert (found.conduction[f"T1_{leg}"], found.switching[f"T2_{leg}"]) == pytest.approx((20.23, 3.69), rel=0.01)
        assert (found.conduction[f"D2_{leg}"], found.switching[f"D1_{leg}"]) == pytest.approx((0.71, 0), abs=0.01)
    cooled = fed(device=SIC, dead_time=0.5e-6, cooling={}).losses()
    assert cooled.junction["D1_a"] == pytest.approx(cooled.junction["T1_a"])
    assert sum(watts for part, watts in fed(device=SIC).losses().conduction.items() if "D" in part) == 0


def test_three_levels_of_mosfets_carry_the_current_through_two_channels():
    found = fed("Fed3", SIC, params={"lag": math.pi}).losses()
    expected = 32.7e-3 * 50**2 * 0.9 * 4 / (6 * math.pi)
    assert (found.conduction["T1_a"], found.conduction["D1_a"]) == pytest.approx((expected, 0), rel=0.01)


def test_edges_that_the_minimum_pulse_removes_cost_nothing():
    # Pulses under a tenth of the period go, which leaves a leg at its rail while 0.9·|sin| > 0.8.
    still = math.cos(math.asin(0.8 / 0.9))
    device = {**load_device(IGBT).definition}
    device["transistor"] = device["transistor"] | {"E_off": 0}
    whole, cut = (fed(device=device, params={"lag": 0}, min_pulse=t).losses().switching["T1_a"] for t in (0, 1e-5))
    assert cut / whole == pytest.approx(1 - still + 2 * math.pi / 200, abs=0.01)  # it gets there twice


def test_the_periodic_steady_state_of_three_igbt_legs():
    found = fed(cooling={"T_ambient": 40, "R_sink": 0.1}, duration=0.04).losses(0.02)
    assert found.metrics["conduction_power"] + found.metrics["switching_power"] == pytest.approx(399.6, rel=0.002)
    T1, D1 = found.junction["T1_a"], found.junction["D1_a"]
    assert [T1.mean(), T1.max(), D1.mean(), D1.max()] == pytest.approx([100.9, 104.0, 95.3, 97.1], abs=0.15)
    assert found.metrics["junction_peak"] == pytest.approx(104.0, abs=0.15)


def test_the_peak_is_that_of_whole_cycles_and_overstated_without_one():
    trace = fed(cooling={}, duration=0.05)
    assert trace.metrics(0.0023)["junction_peak"] == pytest.approx(trace.metrics(0.01, 0.03)["junction_peak"], abs=0.02)
    with pytest.warns(Note, match="less than one electrical cycle"):
        assert trace.metrics(0.04)["junction_peak"] > 110


def test_the_network_follows_its_exact_response_to_a_constant_power():
    part = {"V0": 1, "r": 0, "R_th": [0.1, 0.3], "tau": [1e-5, 8e-3]}
    device = {"kind": "IGBT", "I_ref": 1, "V_ref": 1, "R_case": 0.2}
    device |= {"transistor": part | {"E_on": 0, "E_off": 0}, "diode": part | {"E_rr": 0}}

    class Direct(Fed):
        def leg_currents(self, x, p):
            return p.I, -p.I / 2, -p.I / 2

    csmc_gym.register_plant(Direct)
    env = gym.make("Direct-Duty-v0", scenario="cycle", device=device, cooling={"T_ambient": 25, "R_sink": 2})
    trace = simulate(env, lambda _: np.ones(3, np.float32))
    t = trace.samples().t
    terms = [(50 * 0.1, 1e-5), (50 * 0.3, 8e-3), (50 * 0.2, 1), (100 * 2, 60)]
    expected = 25 + sum(rise * -np.expm1(-t / tau) for rise, tau in terms)
    assert trace.samples()["junction"] == pytest.approx(expected, abs=1e-9)
    assert trace["loss_power"] == pytest.approx(100)
    with pytest.warns(Note, match="A junction exceeds 175 °C"):
        assert trace.metrics()["junction_peak"] == pytest.approx(25 + sum(rise for rise, _ in terms))
    del PLANTS["Direct"], gym.registry["Direct-Duty-v0"]


class Buck(Plant):
    """With a diode, and a link that is not called V_bus."""

    parameters = {
        "V_in": Parameter(48, "V"),
        "Ts": Parameter(1e-5, "s", kind="setting"),
        "i_trip": Parameter(99, "A", kind="setting"),
    }
    states, legs, actions, delay = {"i": float}, 1, ("Duty",), 0

    def derivative(self, x, u, p):
        return {"i": (p.V_in * (1 + u[0]) / 2 - 12) / 9e-6}

    def constrain(self, x, p):
        return {"i": np.maximum(x.i, 0)}

    def leg_currents(self, x, p):
        return (x.i,)

    def error(self, x, p):
        return x.i

    def observe(self, s, m):
        return {"i": s.i}


def test_a_buck_in_discontinuous_conduction():
    # The current rises to 4 A in 1 µs, and falls through the diode in 3 µs.
    keywords = {"scenario": {"duration": 1e-4}, "device": "TSM160N10", "cooling": HOT}
    policy = lambda _: np.float32([-0.8])  # noqa: E731
    found = simulate(gym.make("Buck-Duty-v0", **keywords), policy).losses()
    conduction = {"T1_a": 7.7e-3 * 16 / 3 * 0.1, "D1_a": 0, "T2_a": 0, "D2_a": 0.8 * 2 * 0.3}
    assert found.conduction == pytest.approx(conduction, rel=1e-4)
    switching = 0.034e-3 * (4 / 30) * (48 / 50) * 1e5
    assert found.switching == pytest.approx({"T1_a": switching, "D1_a": 0, "T2_a": 0, "D2_a": 0}, rel=1e-4)
    assert found.metrics["efficiency"] == pytest.approx(9.6 / (9.6 + sum(conduction.values()) + switching), rel=1e-4)
    batch = measure(gym.make_vec("Buck-Duty-v0", 1, **keywords), policy, [0])
    assert {name: batch[name][0] for name in LOSS_METRICS} == pytest.approx(found.metrics, rel=1e-5)


def test_thermal_runaway_is_said_and_leaves_no_figure():
    trace = fed(cooling={"R_sink": 2})
    with pytest.warns(Note, match="thermal runaway"):
        assert not trace.metrics().keys() & {*LOSS_METRICS}


def test_passing_a_rating_gets_a_note():
    with pytest.warns(Note, match="current exceeds 100 A"):
        fed(params={"I": 120})
    with pytest.warns(Note, match="voltage exceeds 100 V"):
        gym.make("Fed-Duty-v0", device="TSM160N10")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fed("Fed3", "TSM160N10", params={"V_bus": 190}).metrics()


def test_efficiency_in_both_directions():
    assert [efficiency(power, 10) for power in (90, -100, -5, 0)] == [0.9, 0.9, 0, 0]
    assert math.isnan(efficiency(0, 0))


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_a_saved_window_keeps_its_losses(tmp_path, suffix):
    trace = fed(device=SIC, dead_time=0.5e-6, cooling={}, duration=0.025)
    trace.window(0.00415, 0.025).save(tmp_path / f"part{suffix}")
    again, before = load_trace(tmp_path / f"part{suffix}").metrics(), trace.metrics(0.00415)
    assert [again[name] for name in LOSS_METRICS] == pytest.approx([before[name] for name in LOSS_METRICS], rel=1e-9)


def test_windows_add_up_to_the_whole():
    trace = fed()
    edge = trace.t[np.flatnonzero(np.diff(trace["u"][:, 0]))[41] + 1]
    first, second, whole = (trace.metrics(*ends)["switching_power"] for ends in ((0, edge), (edge, 0.02), (0, 0.02)))
    assert first * edge + second * (0.02 - edge) == pytest.approx(whole * 0.02, rel=1e-6)


def test_a_batch_gives_the_metrics_of_traces(monkeypatch):
    keywords = {"scenario": "cycle", "duration": 0.05, "device": IGBT, "cooling": {"R_sink": 0.05}}
    currents = np.array([20.0, 70.0, 0.0])
    envs = gym.make_vec("Fed-Duty-v0", 3, params={"I": currents}, **keywords)
    fine = measure(envs, follow, [0, 1, 2], 0.003)
    monkeypatch.setattr(losses, "LEDGER_BYTES", 0)
    coarse = measure(envs, follow, [0, 1, 2], 0.003)
    for member, current in enumerate(currents):
        traced = simulate(gym.make("Fed-Duty-v0", params={"I": current}, **keywords), follow).metrics(0.003)
        for name in LOSS_METRICS:
            assert fine[name][member] == pytest.approx(traced.get(name, np.nan), rel=1e-5, nan_ok=True)
            assert coarse[name][member] == pytest.approx(fine[name][member], rel=2e-3, nan_ok=True)


@pytest.mark.parametrize(("plant", "device"), [("Fed", IGBT), ("Fed3", SIC)])
def test_a_reward_sees_the_watts_of_its_period(plant, device):
    trace = fed(plant, device, dead_time=2e-6, reward=lambda s: s.loss_power).samples()
    assert trace["reward"] == pytest.approx(trace["loss_power"], rel=2e-3)


def test_loss_weight_prices_the_watts_of_a_hot_junction():
    priced, hot = fed(cooling={}, loss_weight=0.01).samples(), fed().samples()
    assert priced["reward"] == pytest.approx(1 / (1 + 0.01 * hot["loss_power"]), rel=2e-3)


def test_a_device_without_a_price_leaves_the_step_as_it_is():
    plain, fitted = (program_for(config_of(gym.make("Fed-Duty-v0", device=d)).structure) for d in (None, IGBT))
    assert all(plain.ir(name, 4) == fitted.ir(name, 4) for name in plain.kernels)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cooling": HOT}, "cooling needs a device"),
        ({"loss_weight": 1}, "loss_weight needs a device"),
        ({"device": IGBT, "cooling": {"T_junction": 99, "R_sink": 1}}, "not both"),
        ({"device": IGBT, "cooling": {"T_ambient": 313.15}}, "T_ambient must be a finite number from -100 to 250"),
        ({"device": IGBT, "cooling": {"Rsink": 1}}, "did you mean 'R_sink'"),
        ({"device": IGBT, "loss_weight": 1, "reward": lambda s: 0}, "weigh `loss_power` yourself"),
        ({"device": "cuda"}, "unknown device 'cuda'"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make("Fed-Duty-v0", **keywords)
