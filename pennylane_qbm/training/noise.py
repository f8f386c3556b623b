"""Telling when sampled gradients hold nothing but their own noise."""

from collections import deque

import numpy as np

_WINDOW = 50  # steps over which a sampled gradient must average to less than its noise


class NoiseWindow:
    """The last weights, with their sampled gradients and the variances of those."""

    def __init__(self) -> None:
        self._recent: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_WINDOW)

    def add(self, weights: np.ndarray, gradient: np.ndarray, standard_error: np.ndarray) -> None:
        """Take in one more step."""
        self._recent.append((weights, gradient, float(np.mean(standard_error**2))))

    def has_converged(self, tolerance: float, *, noise_counts: bool) -> bool:
        """Whether a full window's mean gradient is within the tolerance, or lost in the noise."""
        if len(self._recent) < _WINDOW:
            return False
        drift, noise = self._drift(_WINDOW)
        in_noise = noise_counts and np.mean(drift**2) <= 0.25 * noise
        return bool(in_noise or abs(drift).max() <= tolerance)

    def average(self) -> np.ndarray | None:
        """The mean of the last weights, as far back as their gradients average to noise.

        A weight that was exactly zero most of that time stays zero.
        """
        for count in range(len(self._recent) * 3 // 4, 3, -1):
            drift, noise = self._drift(count)
            if np.mean(drift**2) <= 2 * noise:
                path = np.array([entry[0] for entry in list(self._recent)[-count:]])
                return np.where((path == 0).mean(axis=0) > 0.5, 0.0, path.mean(axis=0))
        return None

    def _drift(self, count: int) -> tuple[np.ndarray, float]:
        """The mean of the last gradients, and the variance that shots give its entries."""
        _, gradients, variances = zip(*list(self._recent)[-count:], strict=True)
        return np.mean(gradients, axis=0), float(np.mean(variances)) / count
