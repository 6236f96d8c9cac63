"""Tracing: from a plant and its keywords to the kernels of one step."""
