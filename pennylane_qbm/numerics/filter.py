"""The few evolution times that stand in for quantum belief propagation's integral over time."""

from bisect import bisect_left
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import nnls

from pennylane_qbm.numerics.rounding import round_down, round_up

MAX_WIDTH = 512.0


def belief_times(width: float, tolerance: float) -> tuple[tuple[float, float], ...]:
    """Pairs (t, u), u > 0, with Σ u cos(ωt) within tolerance of tanh(ω/2)/(ω/2) for |ω| ≤ width."""
    if width**2 / 12 <= tolerance:
        return ((0.0, 1.0),)
    pairs = _fit(round_up(width), round_down(tolerance, 2)) if width <= MAX_WIDTH else None
    if pairs is None:
        raise ValueError(
            f"No set of evolution times is accurate to {tolerance:.1g} over H's spectral width of "
            f"{width:.3g}. Use a looser precision, or smaller weights (see fit's l2)."
        )
    return pairs


def _filter(omega: np.ndarray) -> np.ndarray:
    half = np.where(omega == 0, 1e-100, omega / 2)
    return np.tanh(half) / half


@lru_cache(maxsize=256)
def _fit(width: float, tolerance: float) -> tuple[tuple[float, float], ...] | None:
    """Gaussian quadrature for band-limited functions of t.

    The filter is the Fourier transform of a density p(t). Its leading eigenfunctions on [0, width]
    span the e^(iωt) under p, and the eigenvalues of multiplication by t in that span are the nodes.
    """
    samples = int(3 * width) + 32
    grid = width * (1 + np.cos(np.pi * (np.arange(samples) + 0.5) / samples)) / 2
    gaps = np.subtract.outer(grid, grid)
    strengths, modes = np.linalg.eigh(_filter(gaps))
    usable = int((strengths > 1e-14 * strengths[-1]).sum())
    modes = modes[:, : -usable - 1 : -1] / np.sqrt(strengths[: -usable - 1 : -1])
    position = 1j * modes.T @ _slope(gaps) @ modes
    omega = width * np.cos(np.linspace(0, np.pi / 2, 6 * samples))

    @cache
    def rule(pairs: int) -> tuple[tuple[float, float], ...] | None:
        times = np.linalg.eigvalsh(position[: 2 * pairs, : 2 * pairs])[pairs:]
        basis = np.cos(np.outer(omega, times))
        weights = nnls(basis, _filter(omega), maxiter=100 * pairs)[0]
        if abs(basis @ weights - _filter(omega)).max() > 0.98 * tolerance:
            return None
        return tuple((float(t), float(u)) for t, u in zip(times, weights, strict=True) if u > 0)

    sizes = range(1, usable // 2 + 1)
    return rule(sizes[bisect_left(sizes[:-1], True, key=lambda pairs: rule(pairs) is not None)])


def _slope(omega: np.ndarray) -> np.ndarray:
    """The filter's derivative, from its series near zero."""
    near = abs(omega) < 0.02
    far = np.where(near, 1.0, omega)
    series = omega * (-1 / 6 + omega**2 * (1 / 30 - omega**2 * 17 / 3360))
    return np.where(near, series, (1 - np.tanh(far / 2) ** 2 - _filter(far)) / far)
