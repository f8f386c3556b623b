"""The two losses, as measurements that follow a ``GibbsState``."""

import copy
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
import pennylane as qp
from pennylane.exceptions import QuantumFunctionError
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.data.target import Target, check_target
from pennylane_qbm.exact import losses
from pennylane_qbm.exact.evaluation import Evaluation, Loss
from pennylane_qbm.model.qbm import QBM


class LossMP(qp.measurements.StateMeasurement):
    """A loss against a target. ``method`` says how a backend estimates it, once that is known."""

    _shortname: ClassVar[str]

    def __init__(
        self, target: Target, wires: Any = None, per_item: bool | None = None, method: Any = None
    ) -> None:
        self.target, self.per_item, self.method = target, per_item, method
        super().__init__(wires=wires)

    def exact(self, model: QBM) -> Loss:
        """The loss computed classically, without the target's entropy."""
        raise NotImplementedError

    def evaluate(self, state: GibbsState) -> Evaluation:
        """The same at one state. The last one is kept, for the gradient after a forward pass."""
        return _evaluate(self.exact(state.model), state._weights().tobytes())

    def state_of(self, tape: QuantumScript) -> GibbsState:
        """The Gibbs state that this loss is measured on."""
        operations = [op for op in tape.operations if not isinstance(op, qp.Barrier)]
        if len(operations) != 1 or not isinstance(state := operations[0], GibbsState):
            raise QuantumFunctionError(
                f"qbm.{self._shortname} must follow one qbm.GibbsState and no other gate; got "
                f"{[op.name for op in operations]}. After further gates, build your loss from "
                "qp.expval or qp.probs."
            )
        check_target(self.target, state.model)
        return state

    def estimated_by(self, method: Any) -> Self:
        """The same loss, to be estimated with the options of ``method``."""
        measurement = copy.copy(self)
        measurement.method = method
        return measurement

    def process_state(self, state: Any, wire_order: qp.wires.Wires) -> Any:
        raise QuantumFunctionError(
            f"qbm.{self._shortname} needs this package's device. Wrap yours in it: "
            'qp.device("qbm.qubit", backend=device).'
        )

    def process_density_matrix(self, density_matrix: Any, wire_order: qp.wires.Wires) -> Any:
        return self.process_state(density_matrix, wire_order)

    @property
    def numeric_type(self) -> type:
        return float

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, ...]:
        return ()

    @property
    def hash(self) -> int:
        return hash((self._shortname, self.target._digest, self.wires, self.per_item, self.method))

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LossMP) and self.hash == other.hash

    def _flatten(self) -> tuple[tuple[()], tuple[Any, ...]]:
        return (), (self.target, self.raw_wires, self.per_item, self.method)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> Self:
        return cls(*metadata)

    def __repr__(self) -> str:
        return f"{self._shortname}({self.target})"


@lru_cache(maxsize=1)
def _evaluate(loss: Loss, weights: bytes) -> Evaluation:
    return loss(np.frombuffer(weights))


class RelativeEntropyMP(LossMP):
    """See :func:`relative_entropy`."""

    _shortname = "relative_entropy"

    def exact(self, model: QBM) -> Loss:
        return losses.cross_entropy(model, self.target._source)

    def process_state(self, state: Any, wire_order: qp.wires.Wires) -> Any:
        if not self.wires:
            return super().process_state(state, wire_order)
        amplitudes = np.reshape(state, (2,) * len(wire_order))
        visible = np.moveaxis(amplitudes, wire_order.indices(self.wires), range(len(self.wires)))
        bases, roots, _ = np.linalg.svd(visible.reshape(1 << len(self.wires), -1), False)
        shares = (abs(bases.conj().T @ self.target._source.factor) ** 2).sum(axis=1)
        if shares[roots > 1e-14].sum() < 1 - 1e-12:  # the state vector has lost those digits
            return super().process_state(state, wire_order)
        return -2 * shares @ np.log(roots.clip(1e-14)) - (self.target.entropy or 0.0)


class VariationalBoundMP(LossMP):
    """See :func:`variational_bound`."""

    _shortname = "variational_bound"

    def exact(self, model: QBM) -> Loss:
        per_item = getattr(self.method, "per_item", self.per_item) is not False
        return losses.bound(model, self.target._source, per_item)


def relative_entropy(target: Target) -> RelativeEntropyMP:
    """S(ρ‖σ_v) = Tr[ρ log ρ] − Tr[ρ log σ_v] in nats, for the ``GibbsState`` before it.

    Where the target's entropy is unknown, this is the cross entropy −Tr[ρ log σ_v]. That holds on
    a backend for a circuit target with an environment and no ``entropy``.

    >>> @qp.qnode(qp.device("qbm.qubit"), diff_method=qbm.exact_grad)
    ... def loss(weights):
    ...     qbm.GibbsState(weights, qbm.QBM.classical(1, 1))
    ...     return qbm.relative_entropy(qbm.Target.from_samples(["0"]))
    >>> print(f"{loss(np.zeros(3)):.4f}")  # log 2
    0.6931
    """
    return RelativeEntropyMP(target, _visible_wires(target))


def variational_bound(target: Target, *, per_item: bool | None = None) -> VariationalBoundMP:
    """An upper bound on :func:`relative_entropy`, for hidden operators that commute.

    With G_k = v_k ⊗ h_k, h_k|h⟩ = E_hk|h⟩ and data ρ = Σ_x q_x ρ_x, it is
    Tr[ρ log ρ] − Σ_x q_x log Σ_h exp(−Σ_k θ_k E_hk Tr[ρ_x v_k]) + log Z.

    Args:
        target: The data.
        per_item: False takes all of ρ as one item, which is the looser bound of
            arXiv:1905.09902. By default it follows the gradient transform, and else is True.
    """
    _checks.one_of("per_item", per_item, (True, False, None))
    return VariationalBoundMP(target, _visible_wires(target), per_item)


def _visible_wires(target: Target) -> qp.wires.Wires | None:
    """Those of the Gibbs state that was queued last, if any."""
    check_target(target)
    context = qp.QueuingManager.active_context()
    states = [op for op in (context.queue if context else ()) if isinstance(op, GibbsState)]
    if not states:
        return None
    check_target(target, states[-1].model)
    return states[-1].wires[: target.num_wires]
