"""Models in which one layer is classical and the other's wires do not interact.

Given the bits s of the classical layer, H = c(s) + Σ_i b_i(s)·(X_i, Y_i, Z_i), so a sector
costs time linear in the number of the other wires, and no matrix is built.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.data.sources import Rows
from pennylane_qbm.model.pauli import Word, to_bits
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.numerics.arrays import log_2cosh, runs
from pennylane_qbm.states.sectors import REMEDY


class Layers:
    """Each word is a word of Z on the classical layer times at most one letter on the other."""

    def __init__(self, parts: Sequence[tuple[Word, Word]], classical: int, sites: int) -> None:
        self.classical, self.sites = classical, sites
        conditions = {word: i for i, word in enumerate(dict.fromkeys(c for c, _ in parts))}
        letters = [next(iter(word.letters(sites).items()), None) for _, word in parts]
        self.axes = sorted({letter[1] for letter in letters if letter})
        self._components = ["XYZ".index(axis) for axis in self.axes]
        self._conditions = list(conditions)
        self._shape = 1 + len(self.axes) * sites, len(conditions)
        self._index = (
            np.array([1 + self.axes.index(p[1]) * sites + p[0] if p else 0 for p in letters]),
            np.array([conditions[word] for word, _ in parts]),
        )
        self._all: np.ndarray | None = None

    def features(self, bits: np.ndarray) -> np.ndarray:
        """The ±1 value of each classical word on each row, of shape (words, rows)."""
        return Rows(bits, np.empty(0)).expectations(self._conditions)

    def all_features(self) -> np.ndarray:
        """The features of every configuration of the classical layer."""
        if self._all is None:
            needed = (10 * self.classical + self._shape[1] + 32) << self.classical
            require_memory(f"A sum over {self.classical} classical wires", needed, REMEDY)
            self._all = self.features(to_bits(np.arange(1 << self.classical), self.classical))
        return self._all

    def _fields(self, coefficients: np.ndarray, features: np.ndarray) -> Iterator[tuple]:
        """For each run of rows: the run, its features, c, b, and |b| at each site."""
        couplings = np.zeros(self._shape)
        couplings[self._index] = coefficients
        for run in runs(features.shape[1], sum(self._shape)):
            values = features[:, run].astype(float)
            fields = couplings @ values
            vectors = fields[1:].reshape(len(self.axes), self.sites, values.shape[1])
            yield run, values, fields[0], vectors, np.sqrt((vectors**2).sum(axis=0))

    def log_traces(self, coefficients: np.ndarray, features: np.ndarray) -> np.ndarray:
        """log Tr e^(−H) within the sector of each row."""
        pieces = self._fields(coefficients, features)
        return np.concatenate([log_2cosh(size).sum(axis=0) - c for _, _, c, _, size in pieces])

    def means(self, coefficients: np.ndarray, features: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Each word's thermal mean within a sector, averaged over the rows with weights ``q``."""
        total = np.zeros(self._shape)
        for run, values, _, vectors, size in self._fields(coefficients, features):
            total[0] += values @ q[run]
            weighted = vectors * (polarisation(size) * q[run])
            total[1:] += weighted.reshape(-1, size.shape[1]) @ values.T
        return total[self._index]

    def site_fields(self, coefficients: np.ndarray, features: np.ndarray) -> np.ndarray:
        """The X, Y and Z components of b, of shape (3, sites, rows)."""
        needed = 96 * self.sites * features.shape[1]
        require_memory(f"The fields of {features.shape[1]:,} sectors", needed, REMEDY)
        fields = np.zeros((3, self.sites, features.shape[1]))
        for run, _, _, vectors, _ in self._fields(coefficients, features):
            fields[self._components, :, run] = vectors
        return fields

    def to_words(self, slopes: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Derivatives in the ``site_fields``, as derivatives in the coefficients of the words."""
        total = np.zeros(self._shape)
        total[1:] = slopes[self._components].reshape(-1, features.shape[1]) @ features.T
        return total[self._index]


def polarisation(size: np.ndarray) -> np.ndarray:
    """−tanh|b| / |b|, which turns a field into a Bloch vector."""
    size = np.maximum(size, 1e-100)
    return -np.tanh(size) / size


@lru_cache(maxsize=32)
def given(table: TermTable, layer: str) -> Layers | None:
    """The model given the bits of its ``"visible"`` or ``"hidden"`` layer, if it factorises so."""
    order = 1 if layer == "visible" else -1
    classical, sites = (table.num_visible, table.num_hidden)[::order]
    parts = []
    for word in table.words:
        first, second = word.split(table.num_hidden)[::order]
        if first.x or second.weight > 1:
            return None
        parts.append((first, second))
    return Layers(parts, classical, sites)
