"""Angles for generalised signal processing and for fixed-point amplitude amplification."""

from functools import lru_cache

import numpy as np

_TOLERANCE = 1e-11


@lru_cache(maxsize=128)
def processing_angles(chebyshev: tuple[complex, ...]) -> np.ndarray:
    """Rows (φ, θ, ω) of rotations R_k whose product with diag(z, 1) between them has z^d·f first.

    Here f = Σ_k chebyshev[k] (z^k + z^−k)/2 has degree d and stays below 1 in size. The angles are
    checked against it. ``qp.poly_to_angles`` finds roots instead, which fails at high degrees.
    """
    series = np.array(chebyshev, complex)
    wanted = np.r_[series[:0:-1] / 2, series[0], series[1:] / 2]
    for oversampling in 64, 1024, 16384:
        columns = _peel(np.array([wanted, _complement(wanted, oversampling * len(wanted))]))
        if abs(_multiply_out(columns) - wanted).sum() <= _TOLERANCE * len(wanted):
            (u, v), (phase_u, phase_v) = abs(columns.T), np.angle(columns.T)
            return np.c_[-phase_u - phase_v, 2 * np.arctan2(v, u), phase_v - phase_u]
    raise ValueError(
        f"No angles were found for a polynomial of degree {len(series) - 1}. Loosen the precision."
    )


def _complement(p: np.ndarray, points: int) -> np.ndarray:
    """The Q without zeros in the disc for which |P|² + |Q|² = 1 on the circle."""
    size = 1 << points.bit_length()
    cepstrum = np.fft.ifft(np.log1p(-(abs(np.fft.fft(p, size)) ** 2)))
    cepstrum[0] /= 2
    return np.fft.ifft(np.exp(np.fft.fft(cepstrum[: size // 2], size)))[: len(p)]


def _rotation(u: complex, v: complex) -> np.ndarray:
    return np.array([[u, -np.conj(v)], [v, np.conj(u)]])


def _peel(pair: np.ndarray) -> np.ndarray:
    """The first column of each rotation, found by lowering the degree of (P, Q) one at a time."""
    columns = []
    while pair.shape[1] > 1:
        p, q = pair[:, 0].conj() / np.linalg.norm(pair[:, 0])
        columns.append((q, -p))
        top, bottom = _rotation(q, -p).conj().T @ pair
        pair = np.array([top[1:], bottom[:-1]])
    return np.array([pair[:, 0] / np.linalg.norm(pair), *reversed(columns)])


def _multiply_out(columns: np.ndarray) -> np.ndarray:
    pair = columns[0][:, None]
    for column in columns[1:]:
        pair = _rotation(*column) @ np.array([np.r_[0, pair[0]], np.r_[pair[1], 0]])
    return pair[0]


def amplification_rounds(amplitude: float, failure: float) -> int:
    """Rounds that lift any amplitude from this one up to a success probability of 1 − failure.

    The schedule is that of Yoder, Low and Chuang, which cannot overshoot.
    """
    length = np.arccosh(failure**-0.5) / np.arctanh(min(amplitude, 1 - 1e-16))
    return int(np.ceil((length - 1) / 2))


def amplification_angles(rounds: int, failure: float) -> np.ndarray:
    """Per round, the phase to give the good states, and then the phase to give the start."""
    length = 2 * rounds + 1
    reach = np.tanh(np.arccosh(failure**-0.5) / length)
    alphas = 2 * np.arctan2(1, reach * np.tan(2 * np.pi * np.arange(1, rounds + 1) / length))
    return -np.c_[alphas[::-1], alphas]
