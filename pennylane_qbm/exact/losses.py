"""The relative entropy and its variational bound, each by the cheapest route the model allows.

Values here leave out the target's entropy, which does not depend on the weights.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.data.sources import NEGLIGIBLE, Rows, Source
from pennylane_qbm.data.target import Target
from pennylane_qbm.data.tomography import IncompleteError
from pennylane_qbm.exact import factorised
from pennylane_qbm.exact.data_term import DataTerm
from pennylane_qbm.exact.evaluation import Evaluation, Loss
from pennylane_qbm.exact.hidden import split_of
from pennylane_qbm.exact.partition import log_partition, log_partition_within
from pennylane_qbm.exact.reduced import CrossEntropy, target_blocks
from pennylane_qbm.exact.sectors import sectors_of
from pennylane_qbm.exact.separable import Separable, SeparableCrossEntropy
from pennylane_qbm.exact.symmetry import in_span
from pennylane_qbm.exact.thermal import thermal_state
from pennylane_qbm.model.qbm import QBM

_PREPARED: WeakKeyDictionary[Source, dict[tuple, Loss]] = WeakKeyDictionary()
_CHEAP = 2048**3  # the work of diagonalising 11 qubits
_KEPT = 6  # prepared losses per target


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
        return _linear_in_data(model, clamped(np.zeros(model.num_weights)).gradient(), free)

    return _once(source, ("bound", model, per_item), prepare)


def _linear_in_data(model: QBM, means: np.ndarray, free: Loss) -> Loss:
    """θ·means + log Z, the cross entropy without hidden wires.

    A Pauli symmetry of the means is one of this loss, so training from a start that has it never
    leaves it. For such weights H splits into more sectors than the model alone would give.
    """
    table = model._table
    means = np.where(abs(means) < NEGLIGIBLE * table.norms, 0, means)
    seen = (word for k in np.flatnonzero(means) for word, _ in table.sentences[k])
    kept = np.array(in_span(table.words, seen, table.num_wires))
    if kept.any() and not kept.all() and not factorised.cheapest(model):
        free = log_partition_within(model, kept)
    return lambda weights: Evaluation(float(means @ weights), lambda: means).plus(free(weights))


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
