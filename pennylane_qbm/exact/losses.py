"""The relative entropy and its variational bound, each by the cheapest route the model allows.

Values here leave out the target's entropy, which does not depend on the weights.
"""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.data.sources import Rows, Source
from pennylane_qbm.data.target import Target
from pennylane_qbm.data.tomography import IncompleteError
from pennylane_qbm.exact import factorised
from pennylane_qbm.exact.hidden import Split, split_of
from pennylane_qbm.exact.reduced import CrossEntropy, target_blocks
from pennylane_qbm.exact.sectors import sectors_of
from pennylane_qbm.exact.separable import Separable, SeparableCrossEntropy
from pennylane_qbm.exact.thermal import thermal_state
from pennylane_qbm.model.qbm import QBM


class Evaluation(NamedTuple):
    """A value, and a function that finishes the work for its gradient."""

    value: float
    gradient: Callable[[], np.ndarray]

    def plus(self, other: "Evaluation") -> "Evaluation":
        """The sum of the two."""
        return Evaluation(self.value + other.value, lambda: self.gradient() + other.gradient())


Loss = Callable[[np.ndarray], Evaluation]
_PREPARED: WeakKeyDictionary[Source, dict[tuple, Loss]] = WeakKeyDictionary()
_CHEAP = 2048**3  # the work of diagonalising 11 qubits
_KEPT = 6  # prepared losses per target


def log_partition(model: QBM) -> Loss:
    """log Z. Its gradient is −Tr[σ G_k]."""
    table, layers = model._table, factorised.cheapest(model)

    def from_sectors(weights: np.ndarray) -> Evaluation:
        thermal = thermal_state(model, weights)
        return Evaluation(thermal.log_partition, lambda: -(table.transpose @ thermal.means))

    if layers is None:
        sectors_of(model)  # refuses now what is too large
        return from_sectors
    features = layers.all_features()

    def from_layers(weights: np.ndarray) -> Evaluation:
        coefficients = table.matrix @ weights
        value, logs = layers.distribution(coefficients)
        return Evaluation(
            value, lambda: -(table.transpose @ layers.means(coefficients, features, np.exp(logs)))
        )

    return from_layers


class DataTerm:
    """The bound's first part, −Σ_x q_x log Σ_h exp(−Σ_k θ_k E_hk e_xk)."""

    def __init__(self, split: Split, expectations: np.ndarray, shares: np.ndarray) -> None:
        self.split, self.shares = split, shares
        self._used = np.asarray(expectations.any(axis=1))
        self._expectations = expectations[self._used]

    @classmethod
    def of(cls, model: QBM, source: Source, per_item: bool) -> "DataTerm":
        """From a target whose items are known classically."""
        split = split_of(model)
        values = source.expectations(split.visible_words)
        if per_item and len(split.operators) > 1:
            return cls(split, values, source.shares)
        merged = np.array([row @ source.shares for row in values])
        return cls(split, merged[:, None], np.ones(1))

    def fields(self, weights: np.ndarray) -> np.ndarray:
        """The effective hidden Hamiltonian of each item, of shape (operators, items)."""
        return self.split.couplings(weights)[:, self._used] @ self._expectations

    def gradient(self, means: np.ndarray) -> np.ndarray:
        """The gradient, from each item's hidden expectations."""
        return self._to_terms((means * self.shares) @ self._expectations.T)

    def _to_terms(self, used: np.ndarray) -> np.ndarray:
        products = np.zeros((len(used), len(self._used)))
        products[:, self._used] = used
        return self.split.to_terms(products)

    def __call__(self, weights: np.ndarray) -> Evaluation:
        couplings = self.split.couplings(weights)[:, self._used]
        value, products = 0.0, np.zeros_like(couplings)
        for run in factorised.runs(len(self.shares), couplings.shape[1] + self.split.width):
            expectations = self._expectations[:, run].astype(float)
            logs, means = self.split.partition(couplings @ expectations)
            value -= logs @ self.shares[run]
            products += (means * self.shares[run]) @ expectations.T
        return Evaluation(float(value), lambda: self._to_terms(products))


def data_term(model: QBM, source: Source, per_item: bool) -> DataTerm:
    """The bound's first part, with the data's expectations computed once."""
    term = _once(source, ("data", model, per_item), lambda: DataTerm.of(model, source, per_item))
    assert isinstance(term, DataTerm)
    return term


def bound(model: QBM, source: Source, per_item: bool) -> Loss:
    """The variational upper bound on the cross entropy."""

    def prepare() -> Loss:
        split_of(model)
        free, clamped = log_partition(model), data_term(model, source, per_item)
        if model.hidden:
            return lambda weights: clamped(weights).plus(free(weights))
        means = clamped(np.zeros(model.num_weights)).gradient()  # the data term is then linear
        return lambda weights: Evaluation(float(means @ weights), lambda: means).plus(free(weights))

    return _once(source, ("bound", model, per_item), prepare)


def cross_entropy(model: QBM, source: Source) -> Loss:
    """−Tr[ρ log σ_v]."""
    if not model.hidden:
        return bound(model, source, per_item=False)

    def prepare() -> Loss:
        layers = factorised.given(model, "visible")
        return _from_rows(model, layers, source.rows) if layers else _from_matrices(model, source)

    return _once(source, ("cross entropy", model), prepare)


def _from_rows(model: QBM, layers: factorised.Factorised, rows: Rows) -> Loss:
    """The cross entropy of a model whose σ_v is diagonal."""
    table, free, features = model._table, log_partition(model), layers.features(rows.bits)

    def loss(weights: np.ndarray) -> Evaluation:
        coefficients = table.matrix @ weights
        return Evaluation(
            float(-layers.log_traces(coefficients, features) @ rows.shares),
            lambda: table.transpose @ layers.means(coefficients, features, rows.shares),
        ).plus(free(weights))

    return loss


def _from_matrices(model: QBM, source: Source) -> Loss:
    """The cross entropy of any model."""
    table, sectors = model._table, sectors_of(model)
    rho, layers = target_blocks(sectors, source), factorised.given(model, "hidden")
    one_block = sectors.frame.free_visible == len(model.visible)

    def cheapest(weights: np.ndarray) -> CrossEntropy | SeparableCrossEntropy:
        if layers and one_block:
            quick = SeparableCrossEntropy(Separable(layers, table.matrix @ weights), rho[0, 0])
            if quick.is_resolved:
                return quick
        return CrossEntropy(thermal_state(model, weights), rho)

    def loss(weights: np.ndarray) -> Evaluation:
        found = cheapest(weights)
        return Evaluation(found.value, lambda: table.transpose @ found.word_gradient())

    return loss


def _once(source: Source, key: tuple, prepare: Callable[[], Loss]) -> Loss:
    """Do the work that does not depend on the weights once per target."""
    prepared = _PREPARED.setdefault(source, {})
    if key not in prepared:
        prepared[key] = prepare()
        for old in list(prepared)[:-_KEPT]:
            del prepared[old]
    return prepared[key]


def relative_entropy_if_cheap(model: QBM, target: Target, weights: np.ndarray) -> float | None:
    """S(ρ‖σ_v), unless the target is not known in full or it would take more than seconds."""
    try:
        layers = factorised.cheapest(model)
        if layers is None or (model.hidden and not factorised.given(model, "visible")):
            sectors = sectors_of(model)
            if sectors.count * sectors.size**3 > _CHEAP:
                return None
        if (entropy := target.entropy) is None:
            return None
        return cross_entropy(model, target._source)(weights).value - entropy
    except (TooLargeError, IncompleteError):
        return None
