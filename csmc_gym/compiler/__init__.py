"""Turns plain NumPy-style functions into SIMD machine code or C: trace to a graph, print it, compile and cache."""

from csmc_gym.compiler import graph, machine
from csmc_gym.compiler.c_printer import Printer, literal
from csmc_gym.compiler.dense import Dense
from csmc_gym.compiler.graph import Node, inputs_of, needed, substituted
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.values import Complex, Real, lift, variable

__all__ = [
    "Complex",
    "Dense",
    "Node",
    "Op",
    "Printer",
    "Real",
    "graph",
    "inputs_of",
    "lift",
    "literal",
    "machine",
    "needed",
    "substituted",
    "variable",
]
