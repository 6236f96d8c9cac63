"""PPO for small networks, on NumPy and the compiled dense kernel. `ppo.py` is the algorithm."""
