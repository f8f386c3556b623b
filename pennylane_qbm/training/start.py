"""Where training starts, and the coordinates in which it is well conditioned.

Data with strong means, such as rare spikes, turn a coupling v ⊗ h into mostly a field on h. From
a plain random start that pins the hidden units, and they never come to help. So the couplings
are centred: (v − ⟨v⟩) ⊗ h, in units of v's spread.
"""

from typing import Any

import numpy as np
import scipy.sparse

from pennylane_qbm.data.sources import NEGLIGIBLE
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.model.pauli import IDENTITY, Word
from pennylane_qbm.model.qbm import QBM, check_weights, table_of

_MOST_POLARISED = 0.98


class Centring:
    """What the data's one-wire means say about the terms that are single words.

    Attributes:
        basis: Its columns are the centred directions in the space of weights.
    """

    def __init__(self, loss: Loss, model: QBM) -> None:
        self.model, self._is_convex, n = model, loss.is_convex_for(model), len(model.visible)
        singles = {
            sentence[0][0].split(len(model.hidden)): (k, sentence[0][1])
            for k, sentence in enumerate(table_of(model).sentences)
            if len(sentence) == 1
        }
        means = _means(loss, list({v: None for v, _ in singles if v.weight == 1}))
        squares = np.zeros(n)
        for word, mean in means.items():
            squares[next(iter(word.letters(n)))] += mean**2
        self._fields, scales = np.zeros(model.num_weights), 1 / np.maximum(table_of(model).norms, 1)
        shifts = [(1.0, k, k) for k in range(model.num_weights)]
        for (v, h), (k, coefficient) in singles.items():
            if abs(mean := means.get(v, 0.0)) < NEGLIGIBLE:
                continue
            length = np.sqrt(squares[next(iter(v.letters(n)))])
            scales[k] /= np.sqrt(1 - min(abs(mean), _MOST_POLARISED) ** 2)
            if h == IDENTITY:
                self._fields[k] = (
                    -np.arctanh(min(length, _MOST_POLARISED)) * mean / length / coefficient
                )
            elif field := singles.get((IDENTITY, h)):
                shifts.append((-mean * coefficient / field[1], field[0], k))
        values, rows, columns = map(np.array, zip(*shifts, strict=True))
        self.basis = scipy.sparse.csr_array((values * scales[columns], (rows, columns)))

    def starts(
        self, weights: Any, count: int, seed: np.random.SeedSequence, limit: float
    ) -> list[np.ndarray]:
        """The fields that give each visible wire its mean, plus noise to break symmetries.

        The first start is ``weights``, if given. For a convex loss it needs no noise.
        """
        scale = min(0.2, 0.5 / np.sqrt(len(self.model.visible)))
        noise = scale * np.random.default_rng(seed).normal(size=(count, self.model.num_weights))
        if self._is_convex:
            noise[0] = 0
        centred = (self.basis @ (noise / np.maximum(self.basis.diagonal(), 1)).T).T
        starts = list((self._fields + centred).clip(-limit, limit))
        if weights is not None:
            starts[0] = check_weights(weights, self.model)
            if (largest := abs(starts[0]).max()) > limit:
                raise ValueError(f"weights must lie within max_weight={limit}; got {largest}.")
        return starts


def _means(loss: Loss, words: list[Word]) -> dict[Word, float]:
    """Those that are known without running or simulating a circuit."""
    if loss.target is None or loss.source.circuit:
        return {}
    known = [word for word in words if loss.source.knows(word)]
    return dict(zip(known, loss.source.means(known).tolist(), strict=True))
