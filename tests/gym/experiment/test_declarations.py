"""A new keyword, effect or metric takes one declaration, and then appears wherever the others do."""

import gymnasium as gym
import pytest

from csmc_baselines import compare, evaluate, sweep, tune
from csmc_gym import Parameter, register_plant, simulate
from csmc_gym.base import checks
from csmc_gym.engine import KEYWORDS, Keyword
from csmc_gym.engine.kernels import bridge, program
from csmc_gym.model.metrics import METRICS, metric
from csmc_gym.model.registry import unregister_plant
from csmc_gym.plants.vsi import VSI

BRIEF = {"scenario": "paper", "duration": 2e-3}


@pytest.fixture(autouse=True)
def forgotten():
    before = dict(KEYWORDS), dict(METRICS)
    program._programs_like.cache_clear()
    yield
    for table, entries in zip((KEYWORDS, METRICS), before, strict=True):
        table.clear()
        table.update(entries)
    program._programs_like.cache_clear()


@pytest.fixture
def shrink(monkeypatch):
    """An effect that takes a share off every pulse."""
    keyword = Keyword(
        "shrink",
        "The share of each pulse that is lost.",
        0.0,
        table="effects",
        check=lambda given, _: checks.number("shrink", given, 0, 1),
        unit="",
        realistic=lambda *_: 0.01,
        flag=True,
    )
    playable = bridge._playable
    monkeypatch.setattr(bridge, "_playable", lambda s, width, read: playable(s, width * (1 - s[keyword]), read))


@pytest.mark.usefixtures("shrink")
def test_an_effect(cli, tmp_path):
    def rmse(**keywords):
        return evaluate("VSI", "deadbeat", episodes=1, start=1.5e-3, **BRIEF | keywords)["deadbeat"]["rmse"]

    right = rmse(shrink=0.2)
    assert right > 1.5 * rmse()
    assert rmse(scenario={"base": "paper", "effects": {"shrink": 0.2}}) == right
    swept = sweep("VSI", "deadbeat", grid={"shrink": [0, 0.2]}, start=1.5e-3, workers=1, progress=False, **BRIEF)
    assert swept["rmse"].tolist() == [rmse(), right]
    for flags in (["--shrink", 0.2], ["--set", "shrink=20 %"]):
        assert cli("run", "VSI", *flags, "--duration", "2ms", "--json").json()["conditions"]["shrink"] == 0.2
    assert compare("VSI", "pi", hardware=True, **BRIEF).conditions["shrink"] == 0.01
    assert "# shrink = 0" in cli("template", "VSI").out
    with pytest.raises(ValueError, match="shrink must be a finite number from 0 to 1"):
        gym.make("VSI-Duty-v0", shrink=2)


@pytest.mark.usefixtures("shrink")
def test_a_plant_keeps_an_option_or_a_parameter_of_a_new_keywords_name(cli):
    @register_plant
    class Older(VSI):
        parameters = VSI.parameters | {"hardware": Parameter(1.0)}

        def __init__(self, shrink=7):
            self._shrink = shrink

    try:
        printed = cli("run", "Older", "--set", "shrink=3", "--set", "hardware=2", "--duration", "2ms", "--json").json()
    finally:
        unregister_plant("Older")
    conditions = printed["conditions"]
    assert (conditions["options"], conditions["params"]["hardware"], conditions["dead_time"]) == ({"shrink": 3}, 2, 0)


def test_a_metric():
    metric("leg_rms", "leg RMS", of=("i_leg", "rms"), maximised=True)
    metric("edge_stress", "stress", "MA²/s", 1e-6, at_edge=lambda current: current * current)
    traced = simulate(gym.make("VSI-Duty-v0", **BRIEF), "pi", seed=0).metrics()
    result = evaluate("VSI", "pi", episodes=1, seed=0, start=0, **BRIEF)
    for name in ("leg_rms", "edge_stress"):
        assert result["pi"][name] == pytest.approx(traced[name], rel=1e-5) and traced[name] > 1
    assert "stress (MA²/s)" in str(result) and "leg RMS" in str(compare("VSI", "pi", **BRIEF))
    tuned = tune("VSI", "zcsa", metric="leg_rms", progress=False, **BRIEF)
    assert tuned.score > tuned.untuned_score
    assert "edge_stress" in sweep("VSI", "pi", workers=1, progress=False, **BRIEF)
