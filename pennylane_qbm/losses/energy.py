"""The energy of an observable in the model's state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm._checks import require_memory
from pennylane_qbm.circuits.readouts.words import settings
from pennylane_qbm.data.shots import PAULI_AXES
from pennylane_qbm.losses.base import Loss, Reading
from pennylane_qbm.model.pauli import IDENTITY, Sentence, dense, to_bits, to_sentence
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.states.eigensystem import eigensystem_of
from pennylane_qbm.states.evaluation import Differentiable, Evaluation
from pennylane_qbm.states.forms import form_of


@dataclass(frozen=True)
class Energy(Loss):
    """Tr[σ O], for O as a sum of words on the model's wires."""

    observable: Sentence = ()

    function_name = "energy"
    default_method = "thermal"

    @classmethod
    def of(cls, observable: Operator, target: Any, model: QBM) -> "Energy":
        """From any Hermitian PennyLane operator."""
        if target is not None:
            raise ValueError(
                "An energy uses no data, so target must be None when loss is an observable; got "
                f"{target!r:.80}."
            )
        qp.QueuingManager.remove(observable)
        if observable.pauli_rep is None and (observable.has_matrix or observable.has_sparse_matrix):
            matrix = observable.matrix() if observable.has_matrix else observable.sparse_matrix()
            with qp.QueuingManager.stop_recording():
                observable = qp.pauli_decompose(matrix, wire_order=observable.wires)
        positions = {wire: i for i, wire in enumerate(model.wires)}
        sentence = to_sentence("loss", observable, positions)
        if all(word == IDENTITY for word, _ in sentence):
            raise ValueError(f"loss must depend on the state; got the constant {observable}.")
        return cls(None, sentence)

    def name(self, *, on_device: bool) -> str:
        return "energy"

    def check(self, model: QBM) -> None:
        pass

    def prepare(self, model: QBM) -> Differentiable:
        table, form = table_of(model), form_of(table_of(model))
        parts = [(*word.split(table.num_hidden), c) for word, c in self.observable]
        is_visible = all(hidden == IDENTITY for _, hidden, _ in parts)
        n = table.num_visible if is_visible else table.num_wires
        form.check_size()
        require_memory(f"An observable on {n} wires", 128 << 2 * n, "Use fewer wires.")
        matrix = dense(tuple((v, c) for v, _, c in parts) if is_visible else self.observable, n)
        matrix = matrix if matrix.imag.any() else matrix.real

        def on_visible(weights: np.ndarray) -> Evaluation:
            state = form.state(weights)
            energy = np.vdot(state.visible_matrix, matrix).real
            return Evaluation(float(energy), lambda: state.pullback(-matrix))

        def on_all(weights: np.ndarray) -> Evaluation:
            system = eigensystem_of(table, weights)
            energy = np.vdot(system.dense(system.populations), matrix).real
            return Evaluation(float(energy), lambda: system.response(matrix))

        return on_visible if is_visible else on_all

    def reading(self, model: QBM, shots: int | None) -> Reading:
        words, coefficients = zip(*self.observable, strict=True)
        groups, constant = settings(words, len(model.wires)), dict(self.observable).get(IDENTITY, 0)
        bases = [{i: PAULI_AXES["XYZ".index(p)] for i, p in g.letters.items()} for g in groups]
        outcomes = (to_bits(np.arange(1 << len(basis)), len(basis)) for basis in bases)
        energies = np.concatenate(
            [
                group.values(bits) @ np.take(coefficients, group.members)
                for group, bits in zip(groups, outcomes, strict=True)
            ]
        )
        return Reading(bases, lambda probabilities: (energies @ probabilities + constant, energies))
