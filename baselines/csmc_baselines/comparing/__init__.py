"""Policies side by side: `compare`, `evaluate` and `tune`, and the result that they share with sweeps."""
