"""Fits of least 1-norm, by linear programming."""

import numpy as np
from scipy.optimize import linprog

_SLACK = 0.95  # of the tolerance, leaving room for what happens between grid points


def least_norm(basis: np.ndarray, wanted: np.ndarray, allowed: np.ndarray) -> np.ndarray | None:
    """The c of least Σ|c| with |basis @ c − wanted| ≤ allowed, or None if none is found."""
    scaled, aim, size = basis / allowed[:, None], wanted / allowed, basis.shape[1]
    if np.linalg.norm(scaled @ np.linalg.lstsq(scaled, aim)[0] - aim) > np.sqrt(len(aim)):
        return None  # not even feasible in the mean square
    rows = np.hstack([scaled, -scaled])
    bounds = np.concatenate([_SLACK + aim, _SLACK - aim])
    options = {"presolve": False, "maxiter": 40 * size + 500}
    result = linprog(np.ones(2 * size), np.vstack([rows, -rows]), bounds, options=options)
    if not result.success:
        return None
    solution = result.x[:size] - result.x[size:]
    return solution if (abs(basis @ solution - wanted) <= allowed).all() else None
