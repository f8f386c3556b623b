"""A singular value decomposition that keeps the relative accuracy of tiny singular values.

LAPACK's usual drivers lose everything below 1e-16 of the largest value. For a matrix whose
columns differ widely in scale, a sorted and pivoted QR step followed by one-sided Jacobi
rotations does not. SciPy offers that for real matrices only.
"""

import numpy as np
import scipy.linalg

_MAX_SWEEPS = 60
_PLAIN = 1e-5  # down to this ratio of singular values, LAPACK's usual driver does


def graded_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and W† of a wide matrix of full rank whose number of rows is even."""
    plain = np.linalg.svd(matrix, full_matrices=False)
    if plain.S[-1] > _PLAIN * plain.S[0]:
        return plain
    order = np.argsort(-abs(matrix).max(axis=0))
    q, r, pivots = scipy.linalg.qr(matrix[:, order].conj().T, mode="economic", pivoting=True)
    rows, rotation = _orthogonalise_rows(r)
    values = np.linalg.norm(rows, axis=1).clip(1e-140)
    left = (rows / values[:, None]).conj().T[np.argsort(pivots)]
    return left, values, (rotation @ q.conj().T)[:, np.argsort(order)]


def _orthogonalise_rows(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """J @ matrix and J, for a unitary J that makes the rows orthogonal."""
    n = len(matrix)
    work, seats = np.hstack([matrix, np.eye(n)]), np.arange(n)
    for _ in range(_MAX_SWEEPS):
        worst = 0.0
        for _ in range(n - 1):  # a round-robin tournament: disjoint pairs rotate together
            worst = max(worst, _rotate(work, seats[: n // 2], seats[: n // 2 - 1 : -1], n))
            seats[1:] = np.roll(seats[1:], 1)
        if worst < 1e-12:
            return work[:, :n], work[:, n:]
    raise np.linalg.LinAlgError(
        "The eigenvalues of the visible state could not be found. Use smaller weights."
    )


def _rotate(work: np.ndarray, first: np.ndarray, second: np.ndarray, n: int) -> float:
    """Make each pair of rows orthogonal. Returns the largest cosine that was found."""
    top, bottom = work[first], work[second]
    a, b = np.linalg.norm(top[:, :n], axis=1), np.linalg.norm(bottom[:, :n], axis=1)
    overlap = np.vecdot(bottom[:, :n], top[:, :n])
    size, gap = abs(overlap), (b - a) * (b + a)
    angle = np.arctan2(2 * size, abs(gap)) * np.where(gap < 0, -0.5, 0.5)
    cos, sin = np.cos(angle)[:, None], (np.sin(angle) * np.sign(overlap))[:, None]
    work[first], work[second] = cos * top - sin * bottom, sin.conj() * top + cos * bottom
    return float((size / (a * b).clip(1e-290)).max())
