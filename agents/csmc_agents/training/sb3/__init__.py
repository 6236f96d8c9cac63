"""All that needs Stable-Baselines3. Of these modules, only `conversion` and `making` import without it."""
