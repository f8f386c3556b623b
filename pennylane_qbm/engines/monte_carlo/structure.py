"""A two-layer model as one dense matrix of couplings.

The chains hold the spins s = ±1 of the classical layer. The wires of the other layer, the sites,
are summed out. Every array has one column for each chain or row of data.
"""

from functools import lru_cache

import numpy as np

from pennylane_qbm._checks import require_memory
from pennylane_qbm.model.pauli import IDENTITY, Word
from pennylane_qbm.model.table import TermTable
from pennylane_qbm.states.layers import given


class Structure:
    """H = Σ couplings[row, column] · feature(column) ⊗ operator(row).

    The features are 1, then each spin, then any products of spins that the model has. The
    operators are the identity, then each site's Pauli operator, once for each axis in use.

    Attributes:
        is_on_visible: Whether the spins are the visible wires.
        components: The axes in use on the sites, as 0, 1 and 2 for X, Y and Z.
        words: The features, as words on the classical layer.
        holding: For each spin, the features that change sign with it.
    """

    def __init__(self, table: TermTable) -> None:
        layers = given(table, "visible") or given(table, "hidden")
        if layers is None:
            raise ValueError(
                'method="monte_carlo" needs a two-layer model: one layer holds only Z, and no term '
                f"joins two wires of the other. {table} is not one. Use QBM.classical, "
                "QBM.semi_quantum or QBM.restricted, or another method."
            )
        self.table, self.is_on_visible = table, given(table, "visible") is not None
        self.spins, self.sites = n, _ = layers.classical, layers.sites
        self.components = ["XYZ".index(axis) for axis in layers.axes] or [2]
        products = [word for word in layers.conditions if word.weight > 1]
        self.words = [IDENTITY, *(Word.of({i: "Z"}, n) for i in range(n)), *products]
        self.shape = 1 + len(self.components) * self.sites, len(self.words)
        needed = 32 * self.shape[0] * self.shape[1]
        require_memory(f"The couplings of {table}", needed, "Use fewer wires.")

        column = {word: i for i, word in enumerate(self.words)}
        columns = np.array([column[word] for word in layers.conditions])[layers.cells[1]]
        self._cells = layers.cells[0] * self.shape[1] + columns
        self._products = [list(word.letters(n)) for word in products]
        self.holding = [[1 + i] for i in range(n)]
        for feature, members in enumerate(self._products, 1 + n):
            for i in members:
                self.holding[i].append(feature)

    @property
    def is_linear(self) -> bool:
        """Whether no term joins two spins."""
        return not self._products

    @property
    def has_blocks(self) -> bool:
        """Whether each layer can be sampled at once, given the other."""
        return self.is_linear and len(self.components) == 1

    def features(self, spins: np.ndarray, dtype: type = np.float32) -> np.ndarray:
        """The features of each column of spins."""
        features: np.ndarray = np.empty((self.shape[1], spins.shape[1]), dtype)
        features[0], features[1 : 1 + self.spins] = 1, spins
        for row, members in zip(features[1 + self.spins :], self._products, strict=True):
            row[:] = spins[members].prod(axis=0)
        return features

    def spins_of(self, features: np.ndarray) -> np.ndarray:
        """The rows that are single spins, as a view."""
        return features[1 : 1 + self.spins]

    def couplings(self, weights: np.ndarray, dtype: type) -> np.ndarray:
        """The matrix at these weights."""
        flat: np.ndarray = np.zeros(self.shape[0] * self.shape[1], dtype)
        flat[self._cells] = self.table.matrix @ weights
        return flat.reshape(self.shape)

    def to_terms(self, by_cell: np.ndarray) -> np.ndarray:
        """Each term's value, from that of each cell of the matrix."""
        return self.table.transpose @ by_cell.take(self._cells).astype(float)


@lru_cache(maxsize=8)
def structure_of(table: TermTable) -> Structure:
    """The model's structure, found once. Raises ValueError if it has none."""
    return Structure(table)


def to_spins(bits: np.ndarray) -> np.ndarray:
    """Rows of bits as columns of spins."""
    return 1 - 2 * bits.T.astype(np.int8)


def to_rows(spins: np.ndarray) -> np.ndarray:
    """Columns of spins as rows of bits."""
    return (spins.T < 0).astype(np.uint8)
