"""Training with Stable-Baselines3. Importing any module of this folder imports it, and torch."""
