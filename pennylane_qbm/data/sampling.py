"""Drawing from the data: minibatches, a held-out part, and resamples for the bootstrap."""

import numpy as np

from pennylane_qbm.data.measured import Measured
from pennylane_qbm.data.sources import Source

_MANY = 20  # from this many measurement settings on, they count as drawn at random


def batch(source: Source, size: int, rng: np.random.Generator) -> Source:
    """``size`` rows, shots or states, drawn with replacement."""
    if "cumulative" not in source.prepared:
        weights = source.shares if source.counts is None else source.counts
        source.prepared["cumulative"] = np.cumsum(weights)
    cumulative = source.prepared["cumulative"]
    drawn = cumulative.searchsorted(rng.random(size) * cumulative[-1], side="right")
    return source.take(*np.unique(drawn, return_counts=True))


def hold_out(source: Source, share: float, rng: np.random.Generator) -> tuple[Source, Source]:
    """The data without a random share of it, and that share."""
    counts = _counts(source, "validation, as a share,", "Pass a Target as validation instead.")
    if (settings := _random_settings(source)) is not None:
        total = settings.max() + 1
        held = counts * (rng.permutation(total) < round(share * total))[settings]
    elif counts.sum() < 10**9:
        held = rng.multivariate_hypergeometric(counts, round(share * counts.sum()))
    else:  # too many for NumPy's exact draw, and so many that the total hardly varies
        held = rng.binomial(counts, share)
    if not held.any() or (held == counts).all():
        raise ValueError(
            f"validation must leave data on both sides; {share:g} of these {counts.sum():,} "
            "samples does not. Use a share nearer one half, or pass a Target as validation."
        )
    return _with_counts(source, counts - held), _with_counts(source, held)


def resample(source: Source, rng: np.random.Generator) -> Source:
    """As much data again, drawn from this with replacement."""
    drawn = _redrawn(source, rng)
    drawn.is_resample = True
    return drawn


def _redrawn(source: Source, rng: np.random.Generator) -> Source:
    counts = _counts(source, "The bootstrap", "Without samples there is no sampling error.")
    if (settings := _random_settings(source)) is not None:
        total = settings.max() + 1
        return _with_counts(source, rng.multinomial(total, np.full(total, 1 / total))[settings])
    if not isinstance(source, Measured):
        return _with_counts(source, rng.multinomial(counts.sum(), counts / counts.sum()))
    order = np.argsort(settings := source.shots.settings, kind="stable")
    sizes = np.bincount(settings)  # each setting keeps its number of shots
    drawn = order[(sizes.cumsum() - sizes)[settings] + rng.integers(sizes[settings])]
    return _with_counts(source, np.bincount(drawn, minlength=len(counts)))


def _random_settings(source: Source) -> np.ndarray | None:
    """Each shot's setting, if the settings were themselves drawn at random.

    Shots of one such setting stay together: a model that has seen some of them knows too much
    about the rest. A full tomography, or a few chosen bases, must keep all its settings instead.
    """
    if not isinstance(source, Measured) or source.is_complete:
        return None
    return source.shots.settings if source.shots.settings.max() + 1 >= _MANY else None


def _counts(source: Source, what: str, remedy: str) -> np.ndarray:
    if source.counts is None:
        raise ValueError(
            f"{what} needs a target made of samples: rows, whole counts, shots, or states without "
            f"weights. This one gives a state or its probabilities. {remedy}"
        )
    return source.counts


def _with_counts(source: Source, counts: np.ndarray) -> Source:
    return source.take(np.flatnonzero(counts), counts[counts > 0])
