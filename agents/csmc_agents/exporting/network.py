"""An agent's network as ONNX."""

import json
from importlib.metadata import version
from typing import Any

import numpy as np

from csmc_agents.agent import Agent
from csmc_gym.base import checks

# Of the names and meanings in exported files, C and ONNX alike.
EXPORT_VERSION = 1
ONNX_OPSET, ONNX_IR = 13, 7


def onnx_model(agent: Agent) -> bytes:
    """From a batch of whole observations to the actions that `predict` gives."""
    checks.require("onnx", "onnx")
    from onnx import TensorProto, checker, helper, numpy_helper

    columns = [agent.observation_names.index(name) for name in agent.inputs]
    arrays: dict[str, Any] = {"inputs": np.array(columns, np.int64)}
    nodes = [helper.make_node("Gather", ["observation", "inputs"], ["raw" if agent.normalisation else "x0"], axis=1)]
    if normalisation := agent.normalisation:
        # In doubles, as SB3 does it: an input that hardly varies would lose its digits otherwise.
        arrays |= {name: np.array(normalisation[name]) for name in ("mean", "deviation")}
        most = normalisation["clip"]
        arrays |= {"least": np.array(-most, np.float32), "most": np.array(most, np.float32)}
        nodes += [
            helper.make_node("Cast", ["raw"], ["wide"], to=TensorProto.DOUBLE),
            helper.make_node("Sub", ["wide", "mean"], ["centred"]),
            helper.make_node("Div", ["centred", "deviation"], ["scaled"]),
            helper.make_node("Cast", ["scaled"], ["narrow"], to=TensorProto.FLOAT),
            helper.make_node("Clip", ["narrow", "least", "most"], ["x0"]),
        ]
    for k, (weight, bias) in enumerate(agent.layers, 1):
        arrays |= {f"weight{k}": weight, f"bias{k}": bias}
        nodes.append(helper.make_node("Gemm", [f"x{k - 1}", f"weight{k}", f"bias{k}"], [f"sum{k}"], transB=1))
        if k < len(agent.layers):
            nodes.append(helper.make_node(agent.activation.title(), [f"sum{k}"], [f"x{k}"]))
    action = helper.make_tensor_value_info("action", TensorProto.FLOAT, ["batch", len(bias)])
    if agent.output == "argmax":
        nodes.append(helper.make_node("ArgMax", [f"sum{k}"], ["action"], axis=1, keepdims=0))
        action = helper.make_tensor_value_info("action", TensorProto.INT64, ["batch"])
    elif agent.output == "clip":
        arrays |= {"low": np.array(-1, np.float32), "high": np.array(1, np.float32)}
        nodes.append(helper.make_node("Clip", [f"sum{k}", "low", "high"], ["action"]))
    else:
        nodes.append(helper.make_node("Tanh", [f"sum{k}"], ["action"]))
    seen = helper.make_tensor_value_info("observation", TensorProto.FLOAT, ["batch", len(agent.observation_names)])
    weights = [numpy_helper.from_array(array, name) for name, array in arrays.items()]
    model = helper.make_model(
        helper.make_graph(nodes, "agent", [seen], [action], weights),
        opset_imports=[helper.make_opsetid("", ONNX_OPSET)],
        ir_version=ONNX_IR,
        producer_name="csmc-gym",
        producer_version=version("csmc-gym"),
        model_version=EXPORT_VERSION,
    )
    described = {key: getattr(agent, key) for key in ("name", "env_id", "observation_names", "parameters")}
    helper.set_model_props(model, {key: json.dumps(value) for key, value in described.items()})
    checker.check_model(model)
    return bytes(model.SerializeToString())
