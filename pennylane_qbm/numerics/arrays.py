"""Small operations on arrays that several layers share."""

from collections.abc import Iterator

import numpy as np

_CHUNK = 1 << 18


def runs(count: int, width: int) -> Iterator[slice]:
    """Slices of ``count`` items, short enough that ``width`` numbers for each stay in the cache."""
    step = max(64, _CHUNK // width)
    return (slice(start, start + step) for start in range(0, count, step))


def log_sum_exp(values: np.ndarray) -> float:
    """log Σ e^x, without overflow. SciPy's takes longer than a small model's whole loss."""
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum()))


def log_2cosh(values: np.ndarray) -> np.ndarray:
    """log(2 cosh x), without overflow."""
    size = abs(values)
    return size + np.log1p(np.exp(-2 * size))


def dagger(matrices: np.ndarray) -> np.ndarray:
    """The adjoint of each matrix."""
    return matrices.conj().swapaxes(-1, -2)
