"""A controller as C for a microcontroller, or an agent's network as ONNX."""

from csmc_agents.exporting.files import export

__all__ = ["export"]
