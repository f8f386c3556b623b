"""A trained machine."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm import _checks
from pennylane_qbm.data import bits
from pennylane_qbm.data.target import Target, check_target, source_of
from pennylane_qbm.losses.relative_entropy import relative_entropy_if_cheap
from pennylane_qbm.model.pauli import to_operator, to_sentence
from pennylane_qbm.model.qbm import QBM, check_model, check_weights, table_of
from pennylane_qbm.results import plots, storage
from pennylane_qbm.results.history import Step
from pennylane_qbm.states.base import State
from pennylane_qbm.states.forms import state_of


@dataclass(frozen=True, eq=False)
class Result:
    """What :func:`fit` returns. ``Result(model, weights)`` wraps weights that you trained yourself.

    Its methods are computed classically, and work at any size for ``restricted`` and ``classical``
    models unless they return a matrix or a whole distribution.

    Attributes:
        model: The machine.
        weights: The trained weights.
        loss: The loss at those weights, without the penalty; measured, if training used a device.
            None if training on a device was cut short.
        loss_error: Its standard error, if there were shots.
        loss_name: ``"relative entropy"`` or ``"variational bound"``; or, where the target's entropy
            is unknown, ``"cross entropy"`` or ``"bound on the cross entropy"``.
        history: One :class:`Step` per step.
        status: ``"converged"``, ``"step limit"``, ``"stalled"`` (the line search could gain no
            more), ``"stopped by callback"``, ``"interrupted"`` or ``"unfinished"``.
        method: The method and its options, as text.
        notes: The classical work behind the circuits, and anything that biased training.
        target: The data. It is not saved.
    """

    model: QBM
    weights: np.ndarray
    _: KW_ONLY
    loss: float | None = None
    loss_error: float | None = None
    loss_name: str = "loss"
    history: tuple[Step, ...] = ()
    status: str = "unfinished"
    method: str = ""
    notes: tuple[str, ...] = ()
    target: Target | None = None

    def __post_init__(self) -> None:
        check_model(self.model)
        object.__setattr__(self, "weights", check_weights(self.weights, self.model))
        if self.target is not None:
            check_target(self.target, self.model)

    @cached_property
    def relative_entropy(self) -> float | None:
        """The exact S(ρ‖σ_v), or None if the model is too large or the target not known in full."""
        if self.target is None:
            return None
        return relative_entropy_if_cheap(self.model, self.target, self.weights)

    @property
    def _state(self) -> State:
        state = vars(self).get("_last")
        if state is None or not np.array_equal(state.weights, self.weights):
            state = vars(self)["_last"] = state_of(table_of(self.model), self.weights.copy())
        return state

    def density_matrix(self) -> np.ndarray:
        """σ_v, of shape (2^n, 2^n)."""
        return self._state.visible_matrix.copy()

    def probabilities(self, basis: str = "Z") -> np.ndarray:
        """The probability of each visible outcome; ``basis`` is as in :meth:`sample`."""
        return self._state.distribution(self._basis(basis)).probabilities()

    def sample(
        self,
        n: int,
        seed: Any = None,
        *,
        basis: str = "Z",
        given: Mapping[Hashable, int] | None = None,
    ) -> np.ndarray:
        """Independent, exact samples of the visible wires, as 0/1 of shape (n, wires).

        Args:
            n: How many.
            seed: Seeds the draw.
            basis: X, Y or Z for all wires, or one letter per wire. Bit 0 is the eigenvalue +1.
            given: Outcomes to condition on, as ``{wire: bit}``.

        >>> result = qbm.Result(qbm.QBM.classical(2, 0), [-20.0, 0.0])
        >>> result.sample(2, given={1: 1})
        array([[0, 1],
               [0, 1]])
        """
        count, fixed = _checks.integer("n", n, 0), {}
        if given is not None:
            _checks.instance("given", given, Mapping, "Pass {wire: bit}.")
        for wire, bit in (given or {}).items():
            if wire not in self.model.visible or bit not in (0, 1):
                raise ValueError(f"given must map visible wires to 0 or 1; got {wire!r}: {bit!r}.")
            fixed[self.model.visible.index(wire)] = int(bit)
        distribution = self._state.distribution(self._basis(basis))
        return distribution.sample(count, fixed, np.random.default_rng(seed)).astype(int)

    def log_likelihood(self, rows: Any, *, basis: str = "Z") -> np.ndarray:
        """The log probability of each row, in nats. Rows are as in ``Target.from_samples``."""
        table = bits.parse("rows", rows)
        if table.shape[1] != len(self.model.visible):
            raise ValueError(
                f"rows must have one bit per visible wire, {len(self.model.visible)}; got "
                f"{table.shape[1]}."
            )
        return self._state.distribution(self._basis(basis)).log_probabilities(table)

    def expval(self, observable: qp.operation.Operator) -> float:
        """Tr[σ O] for a sum of Pauli words on any of the model's wires, hidden ones included."""
        positions = {wire: i for i, wire in enumerate(self.model.wires)}
        sentence = to_sentence("observable", observable, positions)
        return float(self._state.expectations([w for w, _ in sentence]) @ [c for _, c in sentence])

    def fidelity(self, target: Target | None = None) -> float:
        """(Tr √(√ρ σ_v √ρ))², against ``target`` or else the training data."""
        sigma, factor = self._state.visible_matrix, source_of(self._target(target)).factor
        return float(
            np.sqrt(np.linalg.eigvalsh(factor.conj().T @ sigma @ factor).clip(0)).sum() ** 2
        )

    def trace_distance(self, target: Target | None = None) -> float:
        """½‖ρ − σ_v‖₁, against ``target`` or else the training data."""
        difference = self._state.visible_matrix - self._target(target).density_matrix()
        return float(abs(np.linalg.eigvalsh(difference)).sum() / 2)

    def hamiltonian(self) -> qp.operation.Operator:
        """H = Σ θ_k G_k, as a PennyLane operator."""
        table = table_of(self.model)
        pairs = zip(table.words, (table.matrix @ self.weights).tolist(), strict=True)
        return to_operator(tuple(pairs), self.model.wires)

    def plot(self, target: Target | None = None) -> Any:
        """A matplotlib figure: the training curve, the target beside the model, the weights."""
        known = self.target if target is None else self._target(target)
        return plots.overview(
            self.model, self._state, known, self.history, self.loss, self.loss_name
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything but the target as JSON, atomically and exact to the last bit."""
        storage.write(path, storage.encode(self))

    def _basis(self, basis: Any) -> str:
        n = len(self.model.visible)
        if not isinstance(basis, str) or len(basis) not in (1, n) or basis.upper().strip("XYZ"):
            raise ValueError(f"basis must be X, Y or Z, once or {n} times; got {basis!r}.")
        return basis.upper() * (n // len(basis))

    def _target(self, target: Target | None) -> Target:
        if (target := self.target if target is None else target) is None:
            raise ValueError("target must be given: this result does not hold its training data.")
        check_target(target, self.model)
        return target

    def __repr__(self) -> str:
        error = f" ± {self.loss_error:.2g}" if self.loss_error else ""
        loss = "not measured" if self.loss is None else f"{self.loss:.4g}{error}"
        return (
            f"<Result: {self.loss_name} {loss} after {len(self.history)} steps ({self.status}), "
            f"{len(self.model.visible)} visible + {len(self.model.hidden)} hidden>"
        )


def keep_relative_entropy(result: Result, value: float | None) -> None:
    """Spare the result from computing a relative entropy that is known already."""
    vars(result)["relative_entropy"] = value


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file written by :meth:`Result.save`, or a checkpoint of :func:`fit`."""
    with storage.reading(path) as document:
        fields = storage.decode(document)
        exact = fields.pop("relative_entropy")
        result = Result(**fields)
    keep_relative_entropy(result, exact)
    return result
