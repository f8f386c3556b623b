"""Telling whether chains forget where they were."""

import numpy as np

from pennylane_qbm.engines.monte_carlo.annealing import Annealed
from pennylane_qbm.engines.monte_carlo.landscape import Landscape
from pennylane_qbm.engines.monte_carlo.sweeps import Sampler, sweep_time

_FORGOTTEN = 0.05  # a correlation at which two states count as independent
STUCK = 0.3
_BUDGET = 5e9  # nanoseconds of sweeps


def forget(sampler: Sampler, features: np.ndarray, rng: np.random.Generator) -> tuple[int, float]:
    """Sweep in place until the chains have forgotten their states, or time is up.

    Returns the sweeps that it took, and the correlation that is left.
    """
    columns = features.shape[1]
    most = np.clip(_BUDGET / columns / sweep_time(sampler.landscape), 32, 1024)
    before, done = sampler.structure.spins_of(features).astype(float), 0
    while True:
        sampler.run(features, max(done, 1), rng)
        done += max(done, 1)
        left = _correlation(before, sampler.structure.spins_of(features).astype(float))
        if left <= _FORGOTTEN or 2 * done > most:
            return done, left


def _correlation(before: np.ndarray, after: np.ndarray) -> float:
    """Across the chains: that of a typical spin, or of the spins' main mode if that is larger.

    The mode is found from half of the chains and judged on the others, and what chance alone could
    give it is taken off.
    """
    before, after = (spins - spins.mean(axis=1, keepdims=True) for spins in (before, after))
    if not before.any():
        return 0.0
    half = before.shape[1] // 2
    mode = np.linalg.svd(before[:, : min(half, 128)], full_matrices=False)[0][:, 0]
    slowest = _cosine(mode @ before[:, half:], mode @ after[:, half:])
    return max(_cosine(before, after), slowest - 1 / half**0.5)


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))


def differ(model: Landscape, features: np.ndarray, annealed: Annealed) -> bool:
    """Whether some spin has a mean in the chains that the annealed samples rule out.

    Chains that are all caught in one mode forget their states as quickly as free ones do.
    """
    ours, theirs = map(model.structure.spins_of, (features, annealed.features))
    gap = abs(ours.mean(axis=1) - theirs @ annealed.shares)
    noise = np.sqrt(1 / ours.shape[1] + annealed.shares @ annealed.shares)  # at the most
    return bool((gap > 5 * noise).any())
