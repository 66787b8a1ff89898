"""Which compartments lead to which, read from the non-zero entries of a matrix.

SciPy has these too, but takes longer to import than a whole analysis takes to run.
"""

import numpy as np

from hivlib.model.compiled import Array


def paths(matrix: Array) -> Array:
    """Entry (i, j) is true if i is j, or if a chain of non-zero entries leads from j to i."""
    leads = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        leads = leads @ leads
    return leads


def strong_components(matrix: Array) -> list[list[int]]:
    """The groups of rows that lead to one another, such as the compartments of one strain."""
    leads = paths(matrix)
    groups = {tuple(np.flatnonzero(row).tolist()) for row in leads & leads.T}
    return [list(group) for group in sorted(groups)]
