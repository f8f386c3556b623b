"""What a way of preparing Gibbs states provides, and the two simplest ways."""

import abc
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm import _checks
from pennylane_qbm.circuits.autodiff import is_abstract, plain
from pennylane_qbm.circuits.block import Block
from pennylane_qbm.circuits.experiment import Experiment
from pennylane_qbm.circuits.matrices import LoadState, QubitUnitary, fully_hashed
from pennylane_qbm.exact.sectors import REMEDY
from pennylane_qbm.exact.thermal import thermal_state
from pennylane_qbm.model.pauli import IDENTITY, dense
from pennylane_qbm.model.qbm import QBM

Wires = Sequence[Hashable]
WORK_PREFIX = "qbm.work."


def work_labels(model: QBM, count: int) -> list[str]:
    """Default work wires. Models on different wires get different ones."""
    return [f"{WORK_PREFIX}{model.visible[0]!r}.{i}" for i in range(count)]


@dataclass
class Bench:
    """The device on which a preparation may tune itself, and what it remembers there.

    Without ``run`` the gates are only to be counted, and nothing may be run.
    """

    run: Callable[[Sequence[qp.tape.QuantumScript]], Sequence[Any]] | None = None
    shots: int | None = None
    memory: dict[Hashable, Any] = field(default_factory=dict)

    def results(self, experiment: Experiment) -> Sequence[Any]:
        """Run an experiment's circuits."""
        assert self.run is not None
        return self.run(experiment.tapes(qp.measurements.Shots(self.shots)))


class Preparation(abc.ABC):
    """A way to prepare σ on the model's wires, from wires that all start in |0⟩."""

    note: ClassVar[str]

    def num_work_wires(self, model: QBM) -> int:
        """How many more wires it needs."""
        return len(model.wires)

    def for_other_weights(self) -> "Preparation":
        """The same, without anything that holds only for the weights it came with."""
        return self

    @abc.abstractmethod
    def operations(
        self, weights: np.ndarray, model: QBM, wires: Wires, bench: Bench
    ) -> list[Operator]:
        """The gates, on the model's wires followed by the work wires."""

    def traced_operations(self, weights: Sequence[Any], model: QBM, wires: Wires) -> list[Operator]:
        """The same, for a simulator that differentiates or compiles through them."""
        raise qp.exceptions.DeviceError(
            "A device can differentiate GibbsState by itself only with the exact preparation. "
            'Give the QNode diff_method=qbm.thermal_grad, or use qp.device("qbm.qubit").'
        )


@dataclass(frozen=True)
class ExactPreparation(Preparation):
    """Σ_j √p_j |v_j⟩|j⟩: load √p, copy it to the work wires, and rotate to H's eigenvectors."""

    note = "The Gibbs state was purified classically, by diagonalising H."

    def operations(
        self, weights: np.ndarray, model: QBM, wires: Wires, bench: Bench
    ) -> list[Operator]:
        _checks.require_memory(f"The exact purification of {model}", 64 << len(wires), REMEDY)
        thermal, n = thermal_state(model, weights), len(model.wires)
        if any(word.x for word in model._table.words):
            populations, vectors = thermal.eigenbasis()
            rotation = [QubitUnitary(vectors, wires=wires[:n])]
        else:
            populations, rotation = thermal.dense(thermal.populations).diagonal().real, []
        copies = [qp.CNOT(pair) for pair in zip(wires[:n], wires[n:], strict=True)]
        roots = np.sqrt(populations.clip(0))
        return [LoadState(roots / np.linalg.norm(roots), wires=wires[:n]), *copies, *rotation]

    def traced_operations(self, weights: Sequence[Any], model: QBM, wires: Wires) -> list[Operator]:
        """e^(−H/2) by scaling and squaring, loaded by a reflection.

        Autodiff fails through ``eigh`` at ties, and through ``StatePrep``'s angles at zeros.
        """
        table, remedy = model._table, "Use diff_method=qbm.exact_grad."
        needed = 128 << 2 * len(wires)
        _checks.require_memory(f"Backpropagation through {model}", needed, remedy)
        known = not any(map(is_abstract, weights))
        reach = table.norms @ np.abs([plain(w) for w in weights]) if known else 511
        squarings, theta = int(np.log2(1 + reach)), qp.math.stack(list(weights)) * (1 + 0j)
        traceless = [tuple(pair for pair in s if pair[0] != IDENTITY) for s in table.sentences]
        terms = np.array([dense(sentence, table.num_wires) for sentence in traceless])
        terms = qp.math.cast_like(qp.math.convert_like(terms, theta), theta)
        step = qp.math.tensordot(theta, terms, axes=1) / -(2.0 ** (squarings + 1))
        root = one = qp.math.cast_like(qp.math.convert_like(np.eye(len(step)), theta), theta)
        for k in range(18, 0, -1):
            root = one + step @ root / k
        for square in range(squarings + 1):
            root = root @ root if square else root
            root = root / qp.math.sqrt(qp.math.sum(root * qp.math.conj(root)))
        one = qp.math.cast_like(qp.math.convert_like(np.eye(1 << len(wires)), theta), theta)
        axis = qp.math.reshape(root, (-1, 1)) + one[:, :1]
        reflection = axis * qp.math.transpose(qp.math.conj(axis)) / axis[0, 0] - one
        return [QubitUnitary(reflection, wires=wires)]


@dataclass(frozen=True)
class CustomPreparation(Preparation):
    """The user's own ``prepare(weights, model, work_wires)``."""

    prepare: Callable[..., Any]
    note = "The Gibbs state came from the given preparation function."

    def num_work_wires(self, model: QBM) -> int:
        count = getattr(self.prepare, "num_work_wires", len(model.wires))
        return _checks.integer("num_work_wires", count(model) if callable(count) else count, 0)

    def operations(
        self, weights: np.ndarray, model: QBM, wires: Wires, bench: Bench
    ) -> list[Operator]:
        work = work_labels(model, len(wires) - len(model.wires))
        tape = qp.tape.make_qscript(self.prepare)(weights.copy(), model, work)
        wire_map = dict(zip([*model.wires, *work], wires, strict=True))
        if tape.measurements or any(wire not in wire_map for wire in tape.wires):
            raise ValueError(
                "preparation must apply gates to model.wires and work_wires only, and measure "
                f"nothing; it used {tape.wires.tolist()} and measured {tape.measurements}. For "
                "more work wires, set the function's num_work_wires attribute."
            )
        gates = [fully_hashed(op.map_wires(wire_map)) for op in tape.operations]
        return [Block("Custom", gates, wires=wires)]
