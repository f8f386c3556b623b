"""The coefficients of the LCU estimator, from a spectral interval and a tolerance."""

from typing import NamedTuple

import numpy as np

from pennylane_qbm.numerics.fourier import Kernel, fit_identity, fit_log
from pennylane_qbm.numerics.stencil import central_stencil

# How far the 1-norms of the two series may exceed their least, and the stencil's default order.
# The next entry is tried, at a higher cost in shots, only while the sum is not affordable.
_LADDER = ((1.5, 2, 4), (2, 3, 4), (3, 5, 4), (5, 5, 4), (8, 8, 4), (16, 8, 4), (16, 8, 2))
_AFFORDABLE = 1000  # terms
_LOG_SHARE, _IDENTITY_SHARE, _STENCIL_SHARE = 0.45, 0.3, 0.25


class TripleSum(NamedTuple):
    """∂ Tr[ρ log σ] ≈ Σ_ab Re[coefficients[a, b] Tr(ρ e^(istσ) e^(it'σ(θ + δ)) e^(i(1−s)tσ))].

    Index a gives t and s from ``times`` and ``splits``. Index b gives t' and δ from
    ``inner_times`` and ``offsets``. Complex conjugate terms are folded into the real part.
    """

    times: np.ndarray
    splits: np.ndarray
    inner_times: np.ndarray
    offsets: np.ndarray
    coefficients: np.ndarray

    @property
    def size(self) -> int:
        """The number of terms."""
        return self.coefficients.size

    @property
    def norm(self) -> float:
        """The 1-norm of the coefficients."""
        return float(abs(self.coefficients).sum())


def triple_sum(
    lo: float,
    hi: float,
    tolerance: float,
    order: int | None,
    *,
    symmetric: bool,
    commuting: bool,
    sampled: bool,
) -> TripleSum | None:
    """The sum for a term of unit norm and a spectrum in [lo, hi], or None if none is found.

    If all matrices are real (``symmetric``), s and 1 − s give the same trace. If the σ(θ) all
    commute, so does every s. If the traces are ``sampled``, a small 1-norm is worth more terms.
    """
    best = None
    for log_excess, identity_excess, usual_order in _LADDER if sampled else _LADDER[1:]:
        kernel = fit_log(lo, hi, _LOG_SHARE * tolerance, log_excess) if lo > 0 else None
        if kernel is None or not (
            inner := _inner(lo, hi, tolerance, order or usual_order, identity_excess)
        ):
            continue
        t, s, a = _merge(kernel, symmetric, commuting)
        found = TripleSum(t, s, inner[0], inner[1], np.outer(a, inner[2]))
        best = found if best is None or found.size < best.size else best
        if best.size <= _AFFORDABLE:
            break
    return best


def _inner(
    lo: float, hi: float, tolerance: float, order: int, excess: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """t', δ and c with ∂σ ≈ Σ c e^(it'σ(θ + δ))."""
    offsets, slopes = central_stencil(order, 2 * lo * _STENCIL_SHARE * tolerance)
    # An eigenvalue x moves at a rate of at most √(x(1 − x)) ≤ ½.
    bottom, top = max(0, lo - offsets.max() / 2), min(max(hi, 1), hi + offsets.max() / 2)
    slope_error = _IDENTITY_SHARE * tolerance * lo / np.sqrt(top) / _amplification(offsets, slopes)
    if (sines := fit_identity((top - bottom) / 2, slope_error, excess)) is None:
        return None
    times = np.concatenate([sines[0], -sines[0]])
    b = np.concatenate([sines[1], -sines[1]]) / 2j * np.exp(-0.5j * times * (top + bottom))
    return times.repeat(order), np.tile(offsets, len(times)), np.outer(b, slopes).ravel()


def _amplification(offsets: np.ndarray, slopes: np.ndarray) -> float:
    """By how much the stencil can magnify an error in slope."""
    return float(abs(offsets * slopes).sum())


def _merge(kernel: Kernel, symmetric: bool, commuting: bool) -> Kernel:
    splits = np.minimum(kernel.s, 1 - kernel.s) if symmetric else kernel.s
    keys = np.stack([kernel.t, 0 * splits if commuting else splits.round(13)])
    distinct, index = np.unique(keys, axis=1, return_inverse=True)
    coefficients = np.zeros(distinct.shape[1], complex)
    np.add.at(coefficients, index, kernel.a)
    return Kernel(distinct[0], distinct[1], coefficients)
