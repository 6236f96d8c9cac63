"""Turns plain NumPy-style functions into SIMD machine code: trace to a graph, print LLVM IR, compile and cache."""
