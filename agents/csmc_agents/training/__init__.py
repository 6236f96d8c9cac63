"""From a recipe to a run folder and an agent."""
