"""What happens in an episode: events, profile files, presets, and scenarios that are sized for a machine."""

from csmc_gym.scenarios.profile_source import profile_file, with_profile_file
from csmc_gym.scenarios.scenario import check_name, scenario_names, usual_scenario

__all__ = [
    "check_name",
    "profile_file",
    "scenario_names",
    "usual_scenario",
    "with_profile_file",
]
