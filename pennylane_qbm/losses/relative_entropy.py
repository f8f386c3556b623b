"""The relative entropy between the data and the model's visible state."""

import numpy as np

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.data.target import Target, check_target
from pennylane_qbm.data.tomography import IncompleteError
from pennylane_qbm.losses.entropic import EntropicLoss, linear_in_data
from pennylane_qbm.losses.measurement import LossMP, measure
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.states.evaluation import EPSILON, Differentiable
from pennylane_qbm.states.forms import form_of

_CHEAP = 2048**3  # the work of diagonalising 11 qubits


class RelativeEntropy(EntropicLoss):
    """See :func:`relative_entropy`."""

    function_name = "relative_entropy"
    default_method = "resolvent"
    names = "relative entropy", "cross entropy"

    def can_lose_digits(self, model: QBM) -> bool:
        return bool(model.hidden and form_of(table_of(model)).matrix_work)

    def prepare(self, model: QBM) -> Differentiable:
        if not model.hidden:
            return linear_in_data(table_of(model), self.source)
        return form_of(table_of(model)).cross_entropy(self.source)

    def of_purification(self, matrix: np.ndarray) -> float | None:
        bases, roots, _ = np.linalg.svd(matrix, False)
        shares = (abs(bases.conj().T @ self.source.factor) ** 2).sum(axis=1)
        lost = 1 - shares.sum() + shares @ (EPSILON / roots.clip(EPSILON))
        if lost > 1e-9:  # the state vector does not hold the digits that the logarithm needs
            return None
        return -2 * shares @ np.log(roots.clip(EPSILON))


def relative_entropy(target: Target) -> LossMP:
    """The relative entropy between the data and the ``GibbsState`` before this measurement.

    It is S(ρ‖σ_v) = Tr[ρ log ρ] − Tr[ρ log σ_v], in nats. Here ρ is the target, and σ_v is the
    state of the model's visible wires.

    Where the target's entropy is unknown, this is the cross entropy −Tr[ρ log σ_v]. That holds on
    a backend for a circuit target with an environment and no ``entropy``.

    >>> @qp.qnode(qp.device("qbm.qubit"), diff_method=qbm.exact_grad)
    ... def loss(weights):
    ...     qbm.GibbsState(weights, qbm.QBM.classical(1, 1))
    ...     return qbm.relative_entropy(qbm.Target.from_samples(["0"]))
    >>> print(f"{loss(np.zeros(3)):.4f}")  # log 2
    0.6931
    """
    check_target(target)
    return measure(RelativeEntropy(target))


def relative_entropy_if_cheap(model: QBM, target: Target, weights: np.ndarray) -> float | None:
    """S(ρ‖σ_v), unless the target is not known in full or it would take more than seconds."""
    try:
        form = form_of(table_of(model))
        if max(form.matrix_work, form.work // 8) > _CHEAP or target.entropy is None:
            return None
        return RelativeEntropy(target).classical(model)(weights).checked_value() - target.entropy
    except (TooLargeError, IncompleteError):
        return None
