"""Chebyshev series that are bounded by 1 on [−1, 1], as signal processing needs."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.fft import dct
from scipy.optimize import linprog
from scipy.special import ive, jv, ndtr

_HEADROOM = 0.99  # keeps the complementary polynomial away from zero
_PEAK = 1.5  # how far above 1 a fit may rise outside its interval; shots grow as its 4th power
_LP_DEGREES = (*range(17), 18, 20, 23, 26, 30, 34, 40, 48, 56, 64, 80)


class Polynomial(NamedTuple):
    """Σ_k coefficients[k] T_k(x) ≈ scale · f(x)."""

    coefficients: tuple[complex, ...]
    scale: float


def decay(rate: float, tolerance: float) -> Polynomial:
    """f(x) = e^(−rate·(1 + x)) on [−1, 1]."""
    k = np.arange(int(2 * rate - 2 * np.log(tolerance)) + 20)
    series = _truncate((2 - (k == 0)) * (-1.0) ** k * ive(k, rate), tolerance)
    return _scaled(series, _HEADROOM)


def oscillation(time: float, tolerance: float) -> Polynomial:
    """f(x) = e^(i·time·x) on [−1, 1]. The scale is so near 1 that it counts in the tolerance."""
    k = np.arange(int(2 * abs(time) - 2 * np.log(tolerance)) + 20)
    series = _truncate(
        (2 - (k == 0)) * np.array([1, 1j, -1, -1j])[k % 4] * jv(k, time), tolerance / 4
    )
    return _scaled(series, 1 - tolerance / 2)


def bounded_fit(
    function: Callable[[np.ndarray], np.ndarray], lo: float, hi: float, gap: float, tolerance: float
) -> Polynomial:
    """Any f with 0 ≤ f ≤ 1 on [lo, hi], and no singularity within ``gap`` of that interval."""

    @cache
    def attempt(degree: int) -> Polynomial | None:
        return _minimax(function, lo, hi, tolerance, degree)

    # Beyond the first try, f must turn over within the gap, which sets a least degree.
    least = np.log(1 / tolerance) / (2 * gap)
    for end in 9, 17, 22, len(_LP_DEGREES):
        if (end == 9 or _LP_DEGREES[end - 1] >= least) and attempt(_LP_DEGREES[end - 1]):
            found = bisect_left(_LP_DEGREES, True, hi=end - 1, key=lambda d: bool(attempt(d)))
            return attempt(_LP_DEGREES[found])  # type: ignore[return-value]
    return _clamped(function, lo, hi, gap, tolerance)


def _minimax(
    function: Callable, lo: float, hi: float, tolerance: float, degree: int
) -> Polynomial | None:
    """The fit of this degree with the lowest peak on [−1, 1], by linear programming."""
    inside = lo + (hi - lo) * (1 + _nodes(4 * degree + 24)) / 2
    fit, aim = chebvander(inside, degree) / tolerance, function(inside) / tolerance
    whole = chebvander(_nodes(6 * degree + 8), degree)
    peak = np.r_[np.zeros(2 * len(fit)), -np.ones(2 * len(whole))]
    result = linprog(
        np.eye(degree + 2)[-1],
        np.c_[np.vstack([fit, -fit, whole, -whole]), peak],
        np.r_[0.9 + aim, 0.9 - aim, np.zeros(2 * len(whole))],
        bounds=[(-2 * _PEAK, 2 * _PEAK)] * (degree + 1) + [(0, _PEAK)],
        options={"presolve": False, "maxiter": 5000},
    )
    if not result.success or abs(fit @ result.x[:-1] - aim).max() > 0.95:
        return None
    return _scaled(result.x[:-1], _HEADROOM / _largest(result.x[:-1]))


def _clamped(function: Callable, lo: float, hi: float, gap: float, tolerance: float) -> Polynomial:
    """The series of f after its argument is smoothly clamped to within gap/2 of the interval."""
    sharpness = np.sqrt(2 * np.log(2 / tolerance))
    width = gap / (2 * sharpness)

    def ramp(u: np.ndarray) -> np.ndarray:
        return u * ndtr(u / width) + width * np.exp(-((u / width) ** 2) / 2) / np.sqrt(2 * np.pi)

    x = _nodes(1 << int(np.log2(4 * sharpness / width) + 1))
    bottom, top = lo - gap / 2, hi + gap / 2
    series = dct(function(bottom + ramp(x - bottom) - ramp(x - top))) / len(x)
    series[0] /= 2
    series = _truncate(series, tolerance / 2)
    return _scaled(series, _HEADROOM / _largest(series))


def _nodes(count: int) -> np.ndarray:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _largest(series: np.ndarray) -> float:
    return float(abs(np.fft.rfft(series, 1 << (64 * len(series)).bit_length()).real).max())


def _truncate(series: np.ndarray, tolerance: float) -> np.ndarray:
    tails = abs(series[::-1]).cumsum()[::-1]
    return series[: max(1, int((tails > tolerance).sum()))]


def _scaled(series: np.ndarray, scale: float) -> Polynomial:
    return Polynomial(tuple((scale * series).tolist()), scale)
