"""A newcomer edits a working plant. Each edit either works or gets one line that says where to look."""

import re

import gymnasium as gym
import numpy as np
import pytest

from csmc_gym import load_plant_file
from csmc_gym.model.registry import PLANTS, unregister_plant

SOURCE = """\
import cmath, math, random
import numpy as np
from csmc_gym import Parameter, Plant, register_plant

@register_plant
class Coil(Plant):
    parameters = {
        "L": Parameter(2e-3, "H"),
        "R": Parameter(5, "Ω", kind="load"),
        "V_bus": Parameter(600, "V"),
        "I_ref": Parameter(10, "A", kind="reference"),
        "Ts": Parameter(20e-6, "s", kind="setting"),
        "i_trip": Parameter(60, "A", kind="setting"),
    }
    states = {"i": complex, "angle": float}
    # more

    def derivative(self, x, u, p):
        di = (p.Vdc * u - p.R * x.i) / p.L
        return {"i": di, "angle": 314.0}

    def error(self, x, p):
        return x.i - p.I_ref * np.exp(1j * x.angle)

    def observe(self, s, m):
        return {"i": s.i / m.i_trip}
"""
LAW, RETURN = "di = (p.Vdc * u - p.R * x.i) / p.L", 'return {"i": di, "angle": 314.0}'
ERROR, OBSERVE = "return x.i - p.I_ref * np.exp(1j * x.angle)", 'return {"i": s.i / m.i_trip}'
NEXT = "\n        "


@pytest.fixture
def make(tmp_path):
    def make(old=LAW, new=LAW):
        assert old in SOURCE
        (tmp_path / "coil.py").write_text(SOURCE.replace(old, new), encoding="utf-8")
        load_plant_file(tmp_path / "coil.py")
        return gym.make("Coil-Duty-v0")

    yield make
    if "Coil" in PLANTS:
        unregister_plant("Coil")


def current_after_steps(env):
    env.reset(seed=0)
    for _ in range(20):
        env.step([0.5, -0.1, -0.4])
    return env.unwrapped.signals["i"]


@pytest.mark.parametrize(
    "law",
    [
        "di = np.array([-p.R, p.Vdc]) @ np.array([x.i, u]) / p.L",
        "A = -np.eye(2) * p.R / p.L; d = A @ [x.i.real, x.i.imag] + p.Vdc / p.L * np.array([u.real, u.imag])"
        f"{NEXT}di = d[0] + 1j * d[1]",
        "di = np.sum(np.cos(np.array([x.angle, x.angle]) * 0) * np.array([p.Vdc * u, -p.R * x.i])) / p.L",
        'di = (p["Vdc"] * u - max(p.R, 1) * x["i"]) * p.L**-1',
        f"di = 0{NEXT}for term in (p.Vdc * u, -p.R * x.i): di += term / p.L",
        f"if 0 < p.R < 10 and not x.angle < 0: {LAW}{NEXT}else: di = 0",
        "di = (p.Vdc * u - np.interp(p.R, [0, 4, 8], [0, 4, 8]) * x.i) / p.L",
        f"print(f'{{x.i:.2f}}', x.angle); {LAW}",
    ],
)
def test_other_ways_to_write_the_law_give_its_closed_form(make, law):
    env = make(LAW, law)
    mean = 300 * (0.5 + 1j * 0.3 / np.sqrt(3))
    assert current_after_steps(env) == pytest.approx(mean / 5 * (1 - np.exp(-19 * 20e-6 * 5 / 2e-3)), rel=1e-3)


IN_DERIVATIVE = [
    ("di = -p.Rr * x.i", "unknown parameter 'Rr'; did you mean 'R'"),
    ("di = -x.I", "unknown state 'I'; did you mean 'i'"),
    ("di = -R * x.i", "NameError: name 'R' is not defined"),
    ("di = -self.R * x.i", "no attribute 'R'"),
    ("di = math.sin(x.angle)", "use NumPy's functions"),
    ("di = cmath.exp(1j * x.angle)", "use NumPy's functions"),
    ("di = complex(x.angle, p.R)", r"a \+ 1j \* b"),
    ("d = np.zeros(2); d[0] = x.angle", r"np.array\(\[a, b\]\)"),
    ("d = np.zeros(2); d += x.angle", r"a = a \+ b"),
    ("di = np.linalg.inv(np.array([[p.L, 0], [0, p.L]]))", "write it out"),
    ("di = np.linalg.solve(np.array([[p.L, 0], [0, p.L]]), [1, 1])", "write it out"),
    ("di = np.cbrt(x.angle)", "numpy.cbrt is not available"),
    ("di = np.sin(x.i)", "expected a real number"),
    ("di = x.i ^ 2", r"a power is written \*\*"),
    ("di = np.where(p.R > 0 & x.angle, 1, 0)", "in brackets"),
    ("di = 1 if x.i > 0 else 0", r"take .real, .imag or abs\(\)"),
    ("di = u[0]", "single number.*phases"),
    ("a, b, c = u", "single number.*phases"),
    ("di = [1, 2][int(x.angle)]", "cannot be an index"),
    ("di = sum(k for k in range(p.R))", "cannot be an index or a count"),
    ("di = u; assert p.L > 0", r"refuse parameters in check\(self, p\)"),
    ("di = 1 / 0", "ZeroDivisionError"),
]


@pytest.mark.parametrize(("line", "cause"), IN_DERIVATIVE)
def test_a_mistake_in_a_line_quotes_the_line(make, line, cause):
    with pytest.raises(
        ValueError, match=rf"^Coil.derivative failed at coil.py, line 19 \({re.escape(line)}\): .*{cause}.*\Z"
    ):
        make(LAW, line)


DERIVATIVE = "Coil.derivative at coil.py, line 18"
ELSEWHERE = [
    (RETURN, "return di, 314.0", f"{DERIVATIVE} must return a dict"),
    (RETURN, "return np.array([di, 314.0])", f"{DERIVATIVE} must return a dict"),
    (RETURN, "pass", f"{DERIVATIVE} failed: it returned None"),
    (RETURN, 'return {"i": di}', f"{DERIVATIVE} gives no derivative for angle"),
    (RETURN, 'return {"di": di, "angle": 0}', f"{DERIVATIVE} returned an unknown name 'di'; did you mean 'i'"),
    (RETURN, 'return {"i": di, "angle": di}', f"{DERIVATIVE} returned a complex number for 'angle'"),
    (RETURN, 'return {"i": di, "angle": np.nan}', f"{DERIVATIVE} gives NaN or infinity for angle"),
    (RETURN, 'return {"i": di, "angle": "314"}', f"{DERIVATIVE} failed: expected a single number, got str"),
    (RETURN, f"if p.R > 1: {RETURN}", f"{DERIVATIVE} failed: .*returned None"),
    (LAW, "di = p.Vdc / x.angle", f"{DERIVATIVE} gives NaN or infinity for i"),
    (LAW, "di = np.sqrt(-p.R)", f"{DERIVATIVE} gives NaN or infinity for i"),
    (LAW, "di = u + random.random()", f"{DERIVATIVE} gives another result each time"),
    (LAW, "di = self.last = u", f"{DERIVATIVE} stores a simulated value in self.last"),
    (LAW, f"di = x.angle{NEXT}while di > 1: di -= 1", r"line 20 \(while di > 1.*no while loop"),
    ("self, x, u, p", "self, t, x, u, p", rf"{DERIVATIVE} has the wrong arguments.*derivative\(self, x, u, p\)"),
    ("self, x, u, p", "x, u, p", f"{DERIVATIVE} has the wrong arguments"),
    ("self, x, u, p", "self, x, p, u", f"{DERIVATIVE} has its arguments in the wrong order"),
    ("def derivative", "def derivatives", "did you mean 'derivative'"),
    ("def observe", "def look", r"must define the method observe\(self, s, m\)"),
    (OBSERVE, 'return {"R": m.R}', "Coil.observe failed at coil.py, line 26.*does not know the loads"),
    (OBSERVE, 'return {"i": s.i / abs(s.i)}', "Coil.observe at coil.py, line 25 gives NaN or infinity for i_re"),
    (OBSERVE, "return [s.i.real, s.i.imag]", "Coil.observe at coil.py, line 25 must return a dict"),
    (OBSERVE, 'return {"all": np.ones(5) * s.angle}', "Coil.observe at coil.py, line 25 must give 'all' one number"),
    (OBSERVE, "return {}", "Coil.observe at coil.py, line 25 returned no entries"),
    (ERROR, "return x.i - 100 / p.R", "Coil.direction failed at coil.py, line 23.*does not know the loads"),
    (ERROR, 'return {"i": x.i}', "Coil.error at coil.py, line 22 must return a space vector"),
    (ERROR, "return abs(x.i) - p.I_ref", "Coil has no sliding direction"),
    ("# more", "def intial(self, p): return {}", "has 'intial'; did you mean 'initial'"),
    ("# more", "scenario = {}", "has 'scenario'; did you mean 'scenarios'"),
    ("# more", "def reward(self, x, p): return 0", "pass a function as reward="),
    ("# more", "scale = 3.0", r"Coil.scale must be a method, scale\(self, m\)"),
    ("# more", "def scale(self, m): return 1j", "Coil.scale at coil.py, line 16 must return one real number"),
    ("# more", "def leg_currents(self, x, p): return x.i", "line 16 must return 3 real currents"),
    ("# more", "def signals(self, x, p): return {'t': x.angle}", "line 16 returned 't', which every trace has"),
    ("# more", "def __init__(self, gain): pass", "needs a default"),
    ("# more", "actions = ('Duty')", "must be a tuple of action kinds"),
    ("# more", "panels = ('i', 'angle')", "a tuple of signals a panel"),
    ("# more", "scenarios = {'duration': 0.1}", "must hold dicts"),
    ("# more", "name = 'VSI'", "'VSI' is taken by csmc-gym"),
    ("# more", "name = 'my coil'", "letters, digits and underscores"),
    ('"i": complex', '"current": complex', "define leg_currents"),
    ('"angle": float', '"angle": 0.0', "must give float or complex"),
    ('"angle": float', '"t": float', "cannot use the name 't'"),
    ('Parameter(2e-3, "H")', "2e-3", "dict of csmc_gym.Parameter"),
    ("Parameter(10,", "Parameter(0,", "coil.py, line 11: .*low and high"),
    ('"Ts"', '"T"', "needs 'Ts'"),
    ("@register_plant", "", "registers no plant; put @csmc_gym.register_plant above class Coil"),
    ("import numpy as np", "import numpie as np", "coil.py, line 2: ModuleNotFoundError: .*numpie"),
    ("def error(self, x, p):", "def error(self, x, p)", "coil.py, line 22: SyntaxError"),
]


@pytest.mark.parametrize(("old", "new", "message"), ELSEWHERE, ids=[new for _, new, _ in ELSEWHERE])
def test_other_mistakes_get_one_line(make, old, new, message):
    with pytest.raises(ValueError, match=message) as raised:
        make(old, new)
    assert "\n" not in str(raised.value)
    assert len(str(raised.value)) < 350


def test_a_state_that_turns_nan_later_ends_the_episode(make):
    env = make(LAW, "di = np.sqrt(0.03 - x.angle)")
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="a state or the error turned NaN"):
        steps = [env.step([0, 0, 0]) for _ in range(5)]
    assert [terminated for _, _, terminated, _, _ in steps] == [False] * 4 + [True]
    assert np.isfinite(steps[-1][0]).all()
    assert steps[-1][1] == 0


def test_the_command_prints_the_line_and_no_traceback(make, cli, tmp_path):
    with pytest.raises(ValueError, match="NumPy"):
        make(LAW, "di = math.sin(x.angle)")
    result = cli("run", "Coil", "--plant-file", tmp_path / "coil.py")
    assert result.status == 2
    assert result.err.splitlines()[-1].startswith("csmc-gym: Coil.derivative failed at coil.py, line 19")
