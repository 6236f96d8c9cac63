"""What happens in an episode, and the study and profile files that describe it."""

from csmc_gym.scenarios import scenario
from csmc_gym.scenarios.profile_source import profile_bytes, profile_file, with_profile_file
from csmc_gym.scenarios.scenario import merged, plant_options, resolve, usual_scenario
from csmc_gym.scenarios.study_files import names_file, read_study, read_toml, study_target, with_device_beside

__all__ = [
    "merged",
    "names_file",
    "plant_options",
    "profile_bytes",
    "profile_file",
    "read_study",
    "read_toml",
    "resolve",
    "scenario",
    "study_target",
    "usual_scenario",
    "with_device_beside",
    "with_profile_file",
]
