"""What the tests of readers share."""

import numpy as np

from pennylane_qbm.data.target import source_of
from pennylane_qbm.model.pauli import Word


def means(target, words):
    """The target's expectation value of each word, such as "XZ"."""
    source = source_of(target)
    return [source.lookup(Word.of(dict(enumerate(word)), len(word))) for word in words]


def distribution(counts):
    """All the probabilities, from counts under bit strings with wire 0 first."""
    p = np.zeros(2 ** len(next(iter(counts))))
    for outcome, count in counts.items():
        p[int(outcome, 2)] += count
    return p / p.sum()
