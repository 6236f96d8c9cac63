"""C in the loop: exported and hand-written steps against the simulated plant."""

import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from csmc_agents import export
from csmc_baselines import compare, evaluate, make, sweep
from csmc_gym import simulate

pytestmark = [pytest.mark.extended, pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")]

ID, SHORT = "VSI-Duty-v0", {"duration": 2e-3}
HEADER = """\
#include <stdint.h>
#define HAND_TS 20e-6f
#define HAND_DELAY 1
struct samples { double v_a, v_b, v_c; float i_c, i_b, i_a; /* in A; } */
    float I_ref, phase_re, phase_im;
    float kp; /* V/A, nominally 30 V/A */
};
typedef struct samples hand_inputs;
typedef struct { int flag; uint32_t compare[3]; } hand_outputs;
typedef struct { float kept[3], *sum; } hand_state;
"""
SOURCE = """\
#include <math.h>
#include "hand.h"
void pwm_write(int);
void interrupt_routine(void) { pwm_write(0); }
void hand_init(hand_state *s) { s->sum = s->kept; }
void hand_step(hand_state *s, const hand_inputs *in, uint16_t period, hand_outputs *out)
{
    const float i[] = {in->i_a, in->i_b, in->i_c}, v[] = {in->v_a, in->v_b, in->v_c};
    float *sum = s->sum;
    for (int k = 0; k < 3; k++) {
        const float error = in->I_ref * cosf(atan2f(in->phase_im, in->phase_re) - 2.0943951f * k) - i[k];
        const float duty = 0.5f + (v[k] + in->kp * error + (sum[k] += 0.5f * error)) / 600;
        out->compare[k] = lroundf((1 - fminf(fmaxf(duty, 0), 1)) * period);
    }
}
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(old="", new=""):
    Path("hand.h").write_text(HEADER.replace(old, new))
    Path("mine.c").write_text(SOURCE.replace(old, new))
    return "mine.c"


def errors(policy, episodes=3, seed=5, **keywords):
    return evaluate("VSI", {"c": policy}, episodes=episodes, seed=seed, start=0, **SHORT, **keywords).episodes["c"][
        "rmse"
    ]


def test_a_users_controller_exported_runs_as_it_does_in_python(cli):
    page = (Path(__file__).parents[2] / "docs" / "own-controller.md").read_text("utf-8")
    Path("mine.py").write_text(page.split("```python\n")[1].partition("```")[0])
    flags = ["--plant-file", "mine.py", "--out", "a b/my-step.c", "--runtime", "kp", "--runtime", "V_bus"]
    assert cli("export", "my-pi", *flags).status == 0
    assert_allclose(errors(Path("a b/my-step.c")), errors("my-pi"), rtol=2e-3)
    # The C measures the link, so on a weak one it does what Python does when it is told.
    found = errors("a b/my-step.c:kp=15,pwm_period=60000", scenario="paper", mismatch={"V_bus": 0.8})
    assert_allclose(found, errors("my-pi:kp=15", scenario="paper", params={"V_bus": 480}), rtol=1e-3)
    assert sorted(path.name for path in Path("a b").iterdir()) == ["my-step.c", "my-step.h"]


def test_a_step_gets_each_sensors_own_reading_and_plays_its_compare_values():
    env = gym.make(ID, params={"I_ref": 0}, sensors={"i": {"offset": (2, 0, 0)}})
    policy = make(written(), env, kp="20 V/A")
    seen = gym.make(env.spec, observations=policy.observes).reset(seed=0)[0]
    counts = round((0.5 + 20.5 * 2 / 600) * 2000)
    assert_allclose(policy.predict(seen)[0], [1 - counts / 1000, 0, 0], atol=1e-7)


@pytest.mark.parametrize("storage", ["static", 'static __attribute__((section(".fast")))', "static __thread"])
def test_static_variables_are_each_episodes_own(storage):
    expected = errors(written())
    assert_array_equal(errors(written("float *sum = s->sum;", f"{storage} float sum[3];")), expected)
    assert_array_equal(errors("mine.c", 1, 7), expected[2:])
    assert np.all(errors(written("sum[k] +=", "sum[k] =")) != expected)


def test_it_goes_wherever_a_policy_goes(cli):
    expected, env = errors(written()), gym.make(ID, **SHORT)
    assert simulate(env, "mine.c", seed=5).metrics(start=0)["rmse"] == pytest.approx(expected[0], rel=1e-6)
    alone = compare("VSI", ["mine.c", Path("mine.c")], seed=5, start=0, scenario="random", **SHORT)
    assert [metrics["rmse"] for metrics in alone.values()] == pytest.approx([expected[0]] * 2, rel=1e-6)
    assert cli("run", "VSI", "--policy", "mine.c", "--duration", "2ms", "--json").json()["id"] == ID


def test_a_sweep_takes_it_to_workers_and_knows_when_it_has_changed():
    expected = errors(written())
    call = {
        "grid": {"mismatch.L": [1.0]},
        "episodes": 3,
        "seed": 5,
        "start": 0,
        "out": "out",
        "progress": False,
        **SHORT,
    }
    assert_allclose(sweep("VSI", "mine.c", workers=2, **call)["rmse"], expected, rtol=1e-9)
    with pytest.raises(ValueError, match="policies"):
        sweep("VSI", written("nominally 30", "nominally 20"), workers=1, **call)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= s->sum;", "= s->total;", "does not compile: mine.c, line 9: .*total"),
        ('"hand.h"', '"gone.h"', "mine.c, line 2: .*gone.h"),
        ("s->sum = s->kept;", "pwm_write(1);", "it uses pwm_write, which it does not define"),
        ("s->sum = s->kept;", "", "crashed"),
        ("hand_init", "hand_start", "must also define void hand_init"),
        ("void hand_step", "void hand_run", "lacks the exported interface"),
        (
            "hand_step(hand_state *s, const hand_inputs *in,",
            "hand_step(const hand_inputs *in, hand_state *s,",
            "interf",
        ),
        ("float I_ref,", "int16_t I_ref; float", "one float in SI units"),
        ("float I_ref,", "float speed, I_ref,", "speed, which VSI does not supply"),
        ("compare[3]", "compare[4]", "another plant: it has 4 legs"),
    ],
)
def test_a_fault_in_the_c_gets_a_clear_message(old, new, message):
    with pytest.raises(ValueError, match=message):
        simulate(gym.make(ID, **SHORT), written(old, new))


def test_what_cannot_run_is_refused(monkeypatch):
    export("zcsa", "rle.c", plant="RLE")  # its inputs are all among the inverter's
    with pytest.raises(ValueError, match="for the plant RLE, not for VSI"):
        make("rle.c", gym.make(ID))
    with pytest.raises(ValueError, match="use VSI-Duty-v0"):
        make(written(), gym.make("VSI-cSMC-v0"))
    with pytest.raises(ValueError, match="no such file"):
        make("gone.c", gym.make(ID))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match="needs a C compiler"):
        make("mine.c", gym.make(ID))


def test_notes():
    def notes(file, **keywords):
        with pytest.warns(UserWarning, match="was made for|left a compare value unwritten"):
            return " ".join(simulate(gym.make(ID, **SHORT, **keywords), file).info["notes"])

    assert "made for Ts = 20 us, a delay of 1," in notes(written(), params={"Ts": 25e-6}, delay=0)
    assert "unwritten or above pwm_period" in notes(written("k < 3", "k < 2"))
    assert "made for L = 3 mH," in notes(export("zcsa", "step.c", params={"L": 3e-3})[1])


def test_a_start_that_the_c_cannot_share_is_noted():
    export("foc", "motor.c", plant="IM")
    with pytest.warns(UserWarning, match="begins from motor_init"):
        compare("IM", "motor.c", scenario="random", **SHORT)
    from_rest = compare("IM", ["motor.c", "foc"], duration=0.02)
    assert from_rest["motor.c"]["rmse"] == pytest.approx(from_rest["foc"]["rmse"], rel=1e-2)
    assert not any("motor_init" in note for note in from_rest.notes)


def test_episode_start_begins_one_member_again():
    envs = gym.make_vec(ID, 2, observations=make(written(), gym.make(ID)).observes, params={"I_ref": 1})
    policy, seen = make("mine.c", envs), envs.reset(seed=0)[0]
    first, state = policy.predict(seen)
    second, _ = policy.predict(seen, state, np.array([True, False]))
    assert np.all(second[0] == first[0]) and np.any(second[1] != first[1])
