"""Dense correlation matrices: checks and repair."""

from __future__ import annotations

import numpy as np

from ..._common import Array

LARGEST_DENSE = 6000
"""The side of the largest matrix that a factor without a fast inverse may need."""

SMALLEST_EIGENVALUE = 0.01


def correlation_root(matrix: Array) -> Array:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"The working correlation is not positive definite for {len(matrix)} positions. "
            "Change the fixed parameters in cov_struct, or let them be estimated."
        ) from None


def shrinkage_to_definite(smallest_eigenvalue: float) -> float:
    """The factor on the off-diagonal entries that lifts the eigenvalues to a safe size."""
    if smallest_eigenvalue >= SMALLEST_EIGENVALUE:
        return 1.0
    # An estimate that overshoots zero is uncertain by at least as much.
    target = min(0.5, max(SMALLEST_EIGENVALUE, -smallest_eigenvalue))
    return (1 - target) / (1 - smallest_eigenvalue)
