"""Models in which one layer is classical and the other's wires do not interact.

Given the bits s of the classical layer, H = c(s) + Σ_i b_i(s)·(X_i, Y_i, Z_i), so a sector
costs time linear in the number of the other wires, and no matrix is built.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.data.sources import Rows
from pennylane_qbm.model.pauli import to_bits
from pennylane_qbm.model.table import Factors, TermTable
from pennylane_qbm.numerics.arrays import log_2cosh, runs
from pennylane_qbm.states.sectors import REMEDY

BY_CHAINS = (
    'Use fewer wires, or train the likelihood with qbm.fit and method="monte_carlo", which samples '
    "this sum."
)


class Layers:
    """Each word is a word of Z on the classical layer times at most one letter on the other.

    Attributes:
        conditions: The distinct words on the classical layer.
        cells: Each word's row and column in the matrix of couplings. Row 0 is the identity, the
            further rows go through the sites once for each axis, and a column is a condition.
    """

    def __init__(self, first: Factors, second: Factors, classical: int, sites: int) -> None:
        self.classical, self.sites = classical, sites
        letters = [next(iter(word.letters(sites).items()), None) for word in second.words]
        self.axes = sorted({letter[1] for letter in letters if letter})
        self._components = ["XYZ".index(axis) for axis in self.axes]
        self.conditions = first.words
        self._shape = 1 + len(self.axes) * sites, len(self.conditions)
        rows = np.array([1 + self.axes.index(p[1]) * sites + p[0] if p else 0 for p in letters])
        self.cells = rows[second.which], first.which
        self._all: np.ndarray | None = None

    def features(self, bits: np.ndarray) -> np.ndarray:
        """The ±1 value of each classical word on each row, of shape (words, rows)."""
        return Rows(bits, np.empty(0)).expectations(self.conditions)

    def all_features(self) -> np.ndarray:
        """The features of every configuration of the classical layer."""
        if self._all is None:
            needed = (10 * self.classical + self._shape[1] + 32) << self.classical
            require_memory(f"A sum over {self.classical} classical wires", needed, BY_CHAINS)
            self._all = self.features(to_bits(np.arange(1 << self.classical), self.classical))
        return self._all

    def _fields(self, coefficients: np.ndarray, features: np.ndarray) -> Iterator[tuple]:
        """For each run of rows: the run, its features, c, b, and |b| at each site."""
        couplings = np.zeros(self._shape)
        couplings[self.cells] = coefficients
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
        return total[self.cells]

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
        return total[self.cells]


def polarisation(size: np.ndarray) -> np.ndarray:
    """−tanh|b| / |b|, which turns a field into a Bloch vector."""
    size = np.maximum(size, 1e-100)
    return -np.tanh(size) / size


@lru_cache(maxsize=32)
def given(table: TermTable, layer: str) -> Layers | None:
    """The model given the bits of its ``"visible"`` or ``"hidden"`` layer, if it factorises so."""
    order = 1 if layer == "visible" else -1
    classical, sites = (table.num_visible, table.num_hidden)[::order]
    first, second = table.factors[::order]
    if any(word.x for word in first.words) or any(word.weight > 1 for word in second.words):
        return None
    return Layers(first, second, classical, sites)


def is_two_layer(table: TermTable) -> bool:
    """Whether the model factorises given the bits of one of its layers."""
    return bool(given(table, "visible") or given(table, "hidden"))
