"""What scenarios do, seen in the signals of a running environment."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csmc_gym.envs.members import config_of
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.experiment.study import Study
from csmc_gym.plants.vsi import VSI

EXAMPLES = Path(__file__).parents[3] / "examples"
Ts = 20e-6


def make(scenario, **keywords):
    return gym.make("VSI-Vector-v0", scenario=scenario, **keywords)


def reference(env, seed=0):
    """I_ref at each sample."""
    env.reset(seed=seed)
    values, truncated = [], False
    while not truncated:
        values.append(abs(env.unwrapped.signals["ref"]))
        truncated = env.step(0)[3]
    return pytest.approx(values, abs=1e-6)


def events(*changes, periods=8):
    """Each change is a time and a ramp in periods, with a value between them."""
    return {"duration": periods * Ts, "events": [{"t": t * Ts, "I_ref": v, "ramp": r * Ts} for t, v, r in changes]}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([(3, 5, 0)], [25, 25, 25, 5, 5, 5, 5, 5]),
        ([(2.5, 5, 0)], [25, 25, 25, 5, 5, 5, 5, 5]),
        ([(0, 5, 0)], [5] * 8),
        ([(2, 5, 4)], [25, 25, 25, 20, 15, 10, 5, 5]),
        ([(0, 5, 20)], [25, 24, 23, 22, 21, 20, 19, 18]),
        ([(0, 5, 4), (2, 30, 0)], [25, 20, 30, 30, 30, 30, 30, 30]),
        ([(0, 5, 4), (2, 30, 3)], [25, 20, 15, 20, 25, 30, 30, 30]),
        ([(5, 1, 0), (2, 9, 0)], [25, 25, 9, 9, 9, 1, 1, 1]),
        ([(2, 1, 0), (2, 9, 0)], [25, 25, 9, 9, 9, 9, 9, 9]),
        ([(2, 1, 0), (2, 9, 4)], [25, 25, 1, 3, 5, 7, 9, 9]),
    ],
)
def test_steps_and_ramps(changes, expected):
    assert reference(make(events(*changes))) == expected


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 40), st.integers(0, 6)), max_size=5))
def test_events_agree_with_stepping_toward_each_target(changes):
    value, target, left, expected = 25.0, 25.0, 0, []
    for k in range(8):
        if left:
            value, left = value + (target - value) / left, left - 1
        for _, new, ramp in (change for change in changes if change[0] == k):
            value, target, left = value if ramp else new, new, ramp
        expected.append(value)
    assert reference(make(events(*changes))) == expected


def test_later_wins():
    study = events((1, 2, 2), periods=4) | {"params": {"I_ref": 10}}
    assert reference(make(study)) == [10, 10, 6, 2]
    assert reference(make(study, params={"I_ref": 20})) == [20, 20, 11, 2]


def test_a_ramp_starts_from_each_members_own_value():
    envs = gym.make_vec("VSI-Vector-v0", 2, scenario=events((0, 0, 2)), params={"I_ref": np.array([10, 20])})
    envs.reset(seed=0)
    envs.step(np.zeros(2, int))
    assert abs(envs.unwrapped.signals["ref"]) == pytest.approx([5, 10])


def test_params_and_events_pin_what_random_would_move():
    assert reference(make("random", duration=8 * Ts)) != [25] * 8
    assert reference(make("random", duration=8 * Ts, params={"I_ref": 7})) == [7] * 8
    assert reference(make(events((4, 5, 0)) | {"base": "random"})) == [25] * 4 + [5] * 4


def test_a_base_gives_its_events_unless_the_study_has_some():
    def moved(**study):
        return set(Experiment(VSI, "cSMC", {"scenario": {"base": "paper", **study}}).unchecked.schedule)

    assert moved() == moved(duration=0.01) == {"R_load", "I_ref"}
    assert moved(events=[{"t": 0, "L": 1e-3}]) == {"L"}
    assert moved(events=[]) == set()


@pytest.mark.parametrize("scenario", ["paper", {"base": "paper"}, EXAMPLES / "study.toml", EXAMPLES / "profile.toml"])
def test_a_stored_scenario_can_stand_for_its_source(scenario):
    stored = Study.read(VSI, scenario).stored()
    first, again = (Experiment(VSI, "cSMC", {"scenario": each}).unchecked for each in (scenario, stored))
    assert (first.structure, first.given) == (again.structure, again.given) and first.schedule
    np.testing.assert_equal(first.schedule, again.schedule)


def test_the_duration_keyword_may_cut_events_off():
    assert reference(make(events((6, 5, 0)), duration=2 * Ts)) == [25, 25]


@pytest.fixture
def profile(tmp_path):
    def write(*rows):
        (tmp_path / "load.csv").write_text("t (us),I_ref\n" + "".join(f"{20 * t},{value}\n" for t, value in rows))
        return tmp_path / "load.csv"

    return write


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(0, 0), (4, 8)], [0, 2, 4, 6, 8, 8]),
        ([(2, 4), (4, 8)], [4, 4, 4, 6, 8, 8]),
        ([(-9, 30), (-2, 0), (8, 10)], [2, 3, 4, 5, 6, 7]),
        ([(0, 0), (2, 2), (2, 9)], [0, 1, 9, 9, 9, 9]),
        ([(0, 3)], [3] * 6),
    ],
)
def test_profiles_are_linear_and_hold_their_ends(profile, rows, expected):
    assert reference(make({"duration": 6 * Ts, "profile": profile(*rows)})) == expected


def test_a_profile_gives_the_duration_if_nothing_else_does(profile):
    assert reference(make({"profile": profile((0, 0), (3, 3))})) == [0, 1, 2]


def test_a_profile_replaces_only_its_own_columns_of_the_base(profile):
    schedule = config_of(make({"base": "paper", "profile": profile((0, 1), (3, 2))})).schedule
    assert schedule["I_ref"][:, 1].tolist() == [1, 2]
    assert schedule["R_load"][-1].tolist() == [0.025, 10, 0]


def test_profiles_that_cannot_act_are_refused(profile):
    with pytest.raises(ValueError, match="both the profile and the events"):
        make(events((1, 1, 0)) | {"profile": profile((0, 1))})
    with pytest.raises(ValueError, match="outside the episode"):
        make({"duration": 0.01, "profile": profile((1e6, 1), (2e6, 2))})


def test_a_study_finds_its_profile_beside_it_and_a_pickle_needs_neither(profile, tmp_path):
    csv, toml = profile((0, 0), (3, 3)), tmp_path / "study.toml"
    toml.write_text('profile = "load.csv"')
    stored = pickle.dumps(make(toml))
    profile((0, 0), (3, 6))
    assert reference(make(str(toml))) == [0, 2, 4]
    csv.unlink()
    toml.unlink()
    assert reference(pickle.loads(stored)) == [0, 1, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_sample_study_equals_its_keywords(tmp_path, encoding, newline):
    text = (EXAMPLES / "study.toml").read_text("utf-8")
    (tmp_path / "s.toml").write_text(text.replace("Ω", "ohm"), encoding, newline=newline)
    read = Experiment(VSI, "cSMC", {"scenario": tmp_path / "s.toml"}).unchecked
    steps = [{"t": 0.02, "R_load": 10}, {"t": 0.03, "I_ref": 15, "ramp": 0.002}]
    keywords = {
        "scenario": {"duration": 0.06, "events": steps},
        "params": {"L": 1.5e-3, "I_ref": 20},
        "mismatch": {"L": 0.9, "C": (0.8, 1.2)},
        "dead_time": 0.5e-6,
        "sensors": {"i": {"noise": 0.05}},
    }
    written = Experiment(VSI, "cSMC", keywords).unchecked
    assert (read.structure, read.given) == (written.structure, written.given)
    np.testing.assert_equal(read.schedule, written.schedule)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton = 1", "'duraton'; did you mean 'duration'"),
        ("[parameters]", "did you mean 'params'"),
        ('base = "papr"', "did you mean 'paper'"),
        ("[params]\nR_lod = 1", "params: unknown parameter 'R_lod'; did you mean 'R_load'"),
        ('[params]\nL = "2 mF"', "L is in H"),
        ("[params]\nL = 2 mH", "line 2.*in quotes"),
        ("[params]\nL = 0,002", "line 2.*decimal point"),
        ("[params]\nVdc = 300", "half of V_bus"),
        ("[params]\nduration = 1", r"duration belongs at the top.*not under \[params\]"),
        ("delay = 1", r"delay belongs under \[effects\]"),
        ("[effects]\ndeadtime = 0", "did you mean 'dead_time'"),
        ('base = "paper"\n[effects.sensors.I]\nnoise = "1 A"', "unknown sensor 'I'; did you mean 'i'"),
        ("duration = 1\n[events]\nt = 0", r"\[\[events\]\]"),
        ("duration = 1\n[[events]]\nt = 2\nL = 1", "t of event 1 must be a finite number from 0 to 1 s"),
        ("duration = 1\n[[events]]\ntime = 0\nL = 1", "event 1: unknown parameter 'time'"),
        ("duration = 1\n[[events]]\nt = 0\nTs = 1", "stays fixed"),
        ("duration = 1\n[[events]]\nt = 0", "at least one parameter"),
        ('base = "random"\n[[events]]\nt = 25\nL = 1', "from 0 to 0.02 s"),
        ("duration = 12:30:00", "duration must be a number"),
        ('profile = "data\\load.csv"', "with / in place"),
        ('profile = "missing.csv"', "missing.csv: there is no such file"),
        ("profile = 1", "path of a CSV file"),
        ('plant = "IM"', "for plant 'IM', not 'VSI'"),
        ("version = 2\nfuture = 1", "version 2 of the scenario format, not 1"),
        ("", "needs a duration"),
    ],
)
def test_errors_name_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"study\.toml.*{message}"):
        make(tmp_path / "study.toml")


def test_a_bad_keyword_is_not_blamed_on_the_file():
    with pytest.raises(ValueError, match=r"^delay"):
        make(EXAMPLES / "study.toml", delay=3)


def test_paths_that_are_no_study():
    for path, message in {"studdy.toml": "mean 'study.toml'", "load.csv": "a profile, not a", "": "not a file"}.items():
        with pytest.raises(ValueError, match=message):
            make(EXAMPLES / path)
