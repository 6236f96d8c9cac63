"""Everything that decides an episode, checked and frozen: keywords, studies, and what can be said of them."""

from csmc_gym.experiment.experiment import Experiment, read_keywords
from csmc_gym.experiment.feasibility import shortfalls
from csmc_gym.experiment.keywords import (
    RESERVED,
    Setting,
    find_setting,
    keywords_of,
    merged,
    paths_beside,
    placed,
    setting_names,
    varying_keywords,
)
from csmc_gym.experiment.remarks import differing_values, remark_on
from csmc_gym.experiment.study import STUDY, Study, StudyFile, study_target

__all__ = [
    "RESERVED",
    "STUDY",
    "Experiment",
    "Setting",
    "Study",
    "StudyFile",
    "differing_values",
    "find_setting",
    "keywords_of",
    "merged",
    "paths_beside",
    "placed",
    "read_keywords",
    "remark_on",
    "setting_names",
    "shortfalls",
    "study_target",
    "varying_keywords",
]
