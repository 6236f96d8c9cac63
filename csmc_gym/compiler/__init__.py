"""Turns plain NumPy-style functions into SIMD machine code or C: trace to a graph, print it, compile and cache."""

# Importing `cheap_functions` adds them to the vocabulary.
from csmc_gym.compiler import cheap_functions, graph, machine
from csmc_gym.compiler.c_names import Names
from csmc_gym.compiler.c_printer import Printer, literal
from csmc_gym.compiler.dense import Dense
from csmc_gym.compiler.graph import Node, inputs_of, needed, substituted
from csmc_gym.compiler.operations import Op
from csmc_gym.compiler.tracing import call, on_numbers
from csmc_gym.compiler.transcript import Transcribed
from csmc_gym.compiler.values import Complex, Real, lift, variable

__all__ = [
    "Complex",
    "Dense",
    "Names",
    "Node",
    "Op",
    "Printer",
    "Real",
    "Transcribed",
    "call",
    "cheap_functions",
    "graph",
    "inputs_of",
    "lift",
    "literal",
    "machine",
    "needed",
    "on_numbers",
    "substituted",
    "variable",
]
