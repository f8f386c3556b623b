"""The two Fourier series of the LCU estimator.

The square of a series' 1-norm is its shot cost, and each frequency costs circuits, so each fit
takes the fewest frequencies that keep the norm within ``excess`` times its lower bound. A series
is only ever differentiated, so it is the derivative that is fitted.
"""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pennylane_qbm.numerics.least_norm import least_norm
from pennylane_qbm.numerics.quadrature import gauss_legendre, log_slopes
from pennylane_qbm.numerics.rounding import round_down, round_up

Series = tuple[np.ndarray, np.ndarray]
MAX_RATIO = 128  # of hi to lo; the number of frequencies grows almost in proportion
_HARMONICS = (*range(12), 12, 14, 16, 18, 21, 24, 28, 32, 36, 42, 48)


class Kernel(NamedTuple):
    """(log x − log y)/(x − y) ≈ Σ Re[a e^(it(sx + (1 − s)y))], one entry per term."""

    t: np.ndarray
    s: np.ndarray
    a: np.ndarray


def fit_log(lo: float, hi: float, tolerance: float, excess: float) -> Kernel | None:
    """The series of log x, differentiated by Duhamel's formula with Gauss–Legendre nodes s.

    On [lo, hi]², the error times (√x + √y)/2 is at most ``tolerance``. None if no fit is found.
    """
    ratio = round_up(max(hi / lo, 1.01), 4)
    fit = _log(ratio, round_down(tolerance * lo**0.5, 2), excess) if ratio <= MAX_RATIO else None
    return None if fit is None else Kernel(fit.t / lo, fit.s, fit.a / lo)


@lru_cache(maxsize=256)
def _log(ratio: float, tolerance: float, excess: float) -> Kernel | None:
    def enough(harmonics: int) -> bool:
        return _norm(_reciprocal(ratio, 0.7 * tolerance, harmonics)) <= excess

    limit = bisect_left(_HARMONICS, (ratio + 4) * np.log(1 / min(tolerance, 0.1)) / 4)
    found = bisect_left(_HARMONICS, True, hi=min(limit + 1, len(_HARMONICS)), key=enough)
    if found == len(_HARMONICS) or not enough(_HARMONICS[found]):
        return None
    series = _reciprocal(ratio, 0.7 * tolerance, _HARMONICS[found])
    assert series is not None
    x = _chebyshev(ratio, 4 * len(series[0]) + 24)
    exact, scale = log_slopes(x)
    for order in range(1, 64):
        kernel = _integrate(series, order)
        left = np.exp(1j * np.outer(x, kernel.t * kernel.s)) * kernel.a
        right = np.exp(1j * np.outer(kernel.t * (1 - kernel.s), x))
        if (abs((left @ right).real - exact) * scale).max() <= tolerance:
            return kernel
    return None


def _integrate(series: Series, order: int) -> Kernel:
    """One term per frequency and node. The constant needs no integral."""
    rules = [gauss_legendre(order if t else 1) for t in series[0]]
    sizes = [len(nodes) for nodes, _ in rules]
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return Kernel(np.repeat(series[0], sizes), nodes, np.repeat(series[1], sizes) * weights)


@lru_cache(maxsize=1024)
def _reciprocal(ratio: float, tolerance: float, harmonics: int) -> Series | None:
    """t and a with |Σ Re(a e^(itx)) − 1/x| ≤ tolerance/√x on [1, ratio]."""
    x, fits = _chebyshev(ratio, 6 * harmonics + 30), []
    for period in 1.1 * ratio + 0.7, 1.25 * ratio + 2:
        t = 2 * np.pi / period * np.arange(harmonics + 1)
        phases = np.outer(x - 1, t)
        c = least_norm(np.hstack([np.cos(phases), np.sin(phases)]), 1 / x, tolerance / np.sqrt(x))
        if c is not None:
            a = (c[: len(t)] - 1j * c[len(t) :]) * np.exp(-1j * t)
            fits.append((t[a != 0], a[a != 0]))
    return min(fits, key=_norm, default=None)


def fit_identity(radius: float, tolerance: float, excess: float) -> Series | None:
    """t and b such that Σ b sin(ty) has slope 1, within ``tolerance``, for |y| ≤ radius."""
    fit = _identity(round_down(min(tolerance, 0.25), 1), excess)
    return None if fit is None else (fit[0] / radius, fit[1] * radius)


@lru_cache(maxsize=64)
def _identity(tolerance: float, excess: float) -> Series | None:
    """Odd harmonics, as in the triangle wave (2/π)·arcsin(sin(πx/2))."""
    y = np.cos(np.linspace(0, np.pi / 2, 80))
    for harmonics in range(1, 11):
        for base in np.geomspace(1.5, 1 / excess, 16):
            t = base * (2 * np.arange(harmonics) + 1)
            b = least_norm(t * np.cos(np.outer(y, t)), np.ones(len(y)), np.full(len(y), tolerance))
            if b is not None and abs(b).sum() <= excess:
                return t[b != 0], b[b != 0]
    return None


def _chebyshev(ratio: float, count: int) -> np.ndarray:
    return 1 + (ratio - 1) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2


def _norm(series: Series | None) -> float:
    return np.inf if series is None else float(abs(series[1]).sum())
