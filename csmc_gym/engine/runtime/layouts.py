"""Carries running episodes over to a program whose rows differ from those that they began with."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from csmc_gym.engine.kernels.config import Config
from csmc_gym.engine.kernels.elementwise import Elementwise
from csmc_gym.engine.kernels.program import Program, program_for
from csmc_gym.model.row_kinds import Kind, Row

# By row, a value for each lane.
Rows = Mapping[str, NDArray[np.float64]]


def derived_rows(program: Program, rows: Rows) -> Rows:
    """The rows that follow from the parameters. Each program numbers them in its own way."""
    return Elementwise(program.kernels["derive"].stores)(rows, len(rows["step"]))


def in_present_layout(config: Config, stored: Rows) -> Rows:
    """The rows of a pickle. If an earlier release compiled in keywords that now vary, it adds the rows of those."""
    if not (missing := [name for name in config.structure.varying if Kind.KEYWORD(name) not in stored]):
        return stored
    rows = {row: values for row, values in stored.items() if Row(row).kind is not Kind.DERIVED}
    for name in missing:
        row = Kind.KEYWORD(name)
        if name in rows:  # it had been configured, and so had both rows under its bare name
            rows[row], rows[Kind.GIVEN(row)] = rows.pop(name), rows.pop(Kind.GIVEN(name))
        else:
            rows[row] = rows[Kind.GIVEN(row)] = np.full(len(rows["step"]), config.given[Kind.GIVEN(row)])
    program = program_for(config.structure)
    if not rows.keys() >= set(program.kernel_inputs["derive"]):
        return stored  # more than the keywords has changed, which the caller refuses
    return {**rows, **derived_rows(program, rows)}
