import numpy as np
import pytest

from csmc_gym import Parameter
from csmc_gym.engine.kernels.bridge import DEAD_TIME, DELAY
from csmc_gym.engine.kernels.reward import SWITCHING_WEIGHT
from csmc_gym.engine.kernels.sample import SENSORS
from csmc_gym.experiment.experiment import Experiment
from csmc_gym.model.sensors import Sensor
from csmc_gym.plants.vsi import VSI


class Geared(VSI):
    parameters = {**VSI.parameters, "teeth": Parameter(4, whole=True)}

    def __init__(self, mode="a"):
        self.mode = mode


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dealy": 1}, "did you mean 'delay'"),
        ({"L": 1e-3}, "parameters go in params"),
        ({"scenario": "papr"}, "did you mean 'paper'.*toml"),
        ({"scenario": 3}, "a name, a TOML file or a dict"),
        ({"params": [1]}, "params must be a dict"),
        ({"params": {"l": 1}}, "did you mean 'L'"),
        ({"params": {"Vdc": 300}}, "half of V_bus"),
        ({"params": {"L": 0}}, "L must be a finite number from"),
        ({"params": {"L": np.nan}}, "finite"),
        ({"params": {"L": True}}, "must be a number"),
        ({"params": {"L": 1j}}, "must be a number"),
        ({"params": {"L": (2, 1)}}, "from low to high"),
        ({"params": {"L": [1, 2, 3]}}, "pair"),
        ({"params": {"L": np.ones(2)}}, "a vector environment"),
        ({"params": {"teeth": 1.5}}, "whole number"),
        ({"params": {"teeth": (1, 2)}}, "cannot be a range"),
        ({"scenario": {"duration": 1, "events": [{"t": 0, "teeth": 2, "ramp": 1}]}}, "cannot ramp"),
        ({"scenario": {"duration": 1, "events": [{"t": -1, "L": 1}]}}, "t of event 1"),
        ({"scenario": {"duration": 1, "events": [{"t": 0, "L": 1, "ramp": -1}]}}, "ramp of event 1"),
        ({"mismatch": {"I_ref": 2}}, "is a reference"),
        ({"mismatch": {"L": 0}}, "mismatch factor of L"),
        ({"mismatch": {"L": "1 mH"}}, "plain number"),
        ({"duration": 0}, "duration"),
        ({"duration": 1e9}, "100,000,000 periods"),
        ({"scenario": {"base": "random", "duration": -1}}, "duration"),
        ({"delay": 2.5}, "from 0 to 2"),
        ({"dead_time": 1}, "dead_time"),
        ({"min_pulse": "1 uH"}, "is in s"),
        ({"pulse_order": "centered"}, "did you mean 'centred'"),
        ({"reward": 1}, "function"),
        ({"reward": abs, "switching_weight": 1}, "built-in reward"),
        ({"sensors": {"phase": {}}}, "unknown sensor 'phase'.*i, v$"),
        ({"sensors": {"i": {"nois": 1}}}, "did you mean 'noise'"),
        ({"mode": {}}, "a name or a number"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        _ = Experiment(Geared, "cSMC", keywords).unchecked


@pytest.mark.parametrize("values", [np.ones(3), np.array([1, np.nan]), np.array([1, -1]), np.array(["1", "2"])])
def test_an_array_needs_a_valid_number_a_member(values):
    with pytest.raises(ValueError, match="L"):
        _ = Experiment(VSI, "cSMC", {"params": {"L": values}}, members=2).unchecked


def test_keywords_override_a_study_value_by_value():
    study = {
        "base": "paper",
        "params": {"L": 1e-3, "C": 1e-5},
        "effects": {"delay": 2, "dead_time": 1e-6, "sensors": {"i": {"noise": 1, "offset": 2}, "v": {"noise": 3}}},
        "options": {"mode": "b", "pulse_order": "centred", "switching_weight": 0.1},
    }
    keywords = {"params": {"L": 3e-3}, "delay": 0, "dead_time": None, "sensors": {"i": {"noise": 0}}}
    config = Experiment(Geared, "cSMC", {"scenario": study, **keywords}).unchecked
    structure = config.structure
    assert (config.nominal()["L"], config.nominal()["C"]) == (3e-3, 1e-5)
    assert (config[DELAY], config[DEAD_TIME], config[SWITCHING_WEIGHT]) == (0, 1e-6, 0.1)
    assert (config.plant.mode, structure.action.pulse_order) == ("b", "centred")
    assert dict(structure[SENSORS]) == {"i": Sensor(offset=2), "v": Sensor(noise=3)}
    assert study["effects"]["sensors"]["i"]["noise"] == 1
