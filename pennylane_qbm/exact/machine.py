"""What a model with given weights predicts, by the cheapest route its structure allows."""

from functools import cached_property

import numpy as np
from scipy.special import log_expit, logsumexp

from pennylane_qbm.exact import factorised
from pennylane_qbm.exact.distributions import Mixture, Table
from pennylane_qbm.exact.reduced import Reduced
from pennylane_qbm.exact.thermal import thermal_state
from pennylane_qbm.model import clifford
from pennylane_qbm.model.pauli import Word, signs
from pennylane_qbm.model.qbm import QBM

_TO_Z = {"X": "H", "Y": "SSSH", "Z": ""}


class Machine:
    """A model and its weights."""

    def __init__(self, model: QBM, weights: np.ndarray) -> None:
        self.model, self.weights = model, weights
        self._coefficients = model._table.matrix @ weights
        self._layers = factorised.cheapest(model)
        self._given_hidden = self._layers is factorised.given(model, "hidden")

    @cached_property
    def density_matrix(self) -> np.ndarray:
        """σ_v."""
        return Reduced(thermal_state(self.model, self.weights)).dense()

    @cached_property
    def _logs(self) -> np.ndarray:
        assert self._layers is not None
        return self._layers.distribution(self._coefficients)[1]

    @cached_property
    def _fields(self) -> np.ndarray:
        assert self._layers is not None
        return self._layers.site_fields(self._coefficients, self._layers.all_features())

    def distribution(self, basis: str) -> Table | Mixture:
        """The outcomes of measuring each visible wire in its Pauli basis."""
        n = len(basis)
        if self._layers is None:
            gates = [clifford.Gate(g, n - 1 - i) for i, p in enumerate(basis) for g in _TO_Z[p]]
            diagonal = clifford.rotate(gates, self.density_matrix).diagonal().real
            return Table(np.log(diagonal.clip(1e-300)))
        if not self._given_hidden:  # σ_v is diagonal, so X and Y read as fair coins
            coins = tuple(i for i, letter in enumerate(basis) if letter != "Z")
            logs = logsumexp(self._logs.reshape((2,) * n), coins, keepdims=True)
            return Table(np.broadcast_to(logs - len(coins) * np.log(2), (2,) * n).ravel())
        size = np.linalg.norm(self._fields, axis=0)
        along = self._fields[["XYZ".index(p) for p in basis], range(n)] / np.maximum(size, 1e-100)
        with np.errstate(divide="ignore"):  # a field along the axis leaves one branch empty
            overlaps = np.log((1 + np.array([along, -along]).clip(-1, 1)) / 2)
        excited, ground = log_expit(-2 * size), log_expit(2 * size)
        return Mixture(self._logs, np.logaddexp(overlaps + excited, overlaps[::-1] + ground))

    def expectations(self, words: list[Word]) -> np.ndarray:
        """Tr[σ P] for words on any of the model's wires."""
        if self._layers is None:
            thermal, n = thermal_state(self.model, self.weights), len(self.model.wires)
            sigma, rows = thermal.dense(thermal.populations), np.arange(1 << n)
            return np.array([(sigma[rows, rows ^ w.x] @ w.entries(n)).real for w in words])
        return np.array([self._factorised_mean(word) for word in words])

    def _factorised_mean(self, word: Word) -> float:
        classical, free = word.split(len(self.model.hidden))[:: -1 if self._given_hidden else 1]
        if classical.x:
            return 0.0
        values = np.exp(self._logs) * signs(np.arange(len(self._logs)), classical.z)
        for site, letter in free.letters(self._fields.shape[1]).items():
            field = self._fields[:, site]
            values *= field["XYZ".index(letter)] * factorised.polarisation(
                np.linalg.norm(field, axis=0)
            )
        return float(values.sum())
