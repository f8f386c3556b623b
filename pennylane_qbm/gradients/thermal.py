"""Gradients of expectation values and probabilities in a Gibbs state, from circuits."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pennylane.measurements import ExpectationMP, ProbabilityMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks
from pennylane_qbm.circuits.experiment import Experiment, Probe, Registers
from pennylane_qbm.circuits.gibbs import place
from pennylane_qbm.circuits.observables import Basis, Observables
from pennylane_qbm.circuits.propagation import propagations
from pennylane_qbm.circuits.readout import hadamard_test, spin
from pennylane_qbm.gradients.evolved import evolved
from pennylane_qbm.gradients.method import Method
from pennylane_qbm.gradients.spectral import SYNTHESES
from pennylane_qbm.gradients.transform import gradient_transform
from pennylane_qbm.model.pauli import IDENTITY


@dataclass(frozen=True)
class Thermal(Method):
    """The options of :func:`thermal_grad`."""

    precision: float
    synthesis: str
    measurements = (ExpectationMP, ProbabilityMP)

    def __post_init__(self) -> None:
        _checks.precision(self.precision)
        _checks.one_of("synthesis", self.synthesis, SYNTHESES)

    def jacobian(self, tape: QuantumScript, wanted: Sequence[int]) -> Experiment:
        circuit = evolved(tape, wanted)
        state, table = circuit.state, circuit.state.model._table
        gibbs = place(state, registers := Registers())
        others = [wire for wire in tape.wires if wire not in state.wires]
        numbers = [*gibbs.wires, *registers.take("the rest of the circuit", len(others))]
        wire_map = dict(zip([*state.wires, *others], numbers, strict=True))
        circuit = circuit._replace(gates=[op.map_wires(wire_map) for op in circuit.gates])
        measurements = [m.map_wires(wire_map) for m in circuit.measurements]
        observed, plain = Observables(measurements, len(numbers)), Registers(registers)
        words = table.words_of(list(circuit.weights.values()))
        tested = [i for i, word in enumerate(words) if word != IDENTITY]

        # The totals form rows: one per tested word, one for ⟨O⟩, and one per angle. The columns
        # are the outputs, and last the word's own mean.
        width, probes = observed.size + 1, []

        def measure(gates: list[Operator], row: int, weight: float, ancilla: list[int]) -> None:
            for basis in observed.bases:
                slots = row * width + np.r_[basis.outputs, [observed.size] * len(ancilla)]
                share = 1 / len(observed.bases) if ancilla else None
                scores = partial(_scores, weight, basis, share)
                run, used = [gibbs, *gates, *basis.rotations], registers if ancilla else plain
                probes.append(Probe(run, ancilla + basis.wires, used, slots.astype(int), scores))

        notes = [state.preparation.note]
        if tested:
            synthesis, model = SYNTHESES[self.synthesis](state), range(table.num_wires)
            budget = self.precision / (observed.spread * table.norms.max())
            tolerances = budget * (1 - synthesis.share), budget * synthesis.share / 2
            even = table.is_real and observed.is_real and not circuit.gates
            ancilla = registers.take("the Hadamard test")
            evolutions = propagations(synthesis, model, registers, tolerances, even=even)
            for row, index in enumerate(tested):
                test = hadamard_test(words[index], ancilla[0], model)
                for weight, evolve in evolutions:
                    measure([*test, *evolve, *circuit.gates], row, weight, ancilla)
            measure(circuit.gates, len(tested), 1.0, [])
            notes.append(synthesis.note)
        for row, angle in enumerate(circuit.angles.values(), len(tested) + 1):
            for coefficient, gates in circuit.shifted(angle):
                measure(gates, row, coefficient, [])
        to_weights = table.transpose[list(circuit.weights.values())][:, tested]

        def finish(totals: np.ndarray) -> np.ndarray:
            joint, means, shifts = np.split(totals.reshape(-1, width), len(tested) + np.arange(2))
            jacobian = np.zeros((len(wanted), observed.size))
            jacobian[list(circuit.weights)] = to_weights @ (joint[:, -1:] * means - joint)[:, :-1]
            jacobian[list(circuit.angles)] = shifts[:, :-1]
            return jacobian

        rows = len(tested) + 1 + len(circuit.angles)
        return Experiment(probes, rows * width, finish, tuple(notes))


def _scores(weight: float, basis: Basis, share: float | None, bits: np.ndarray) -> np.ndarray:
    """The outputs; or, after a Hadamard test, Z_ancilla times each, and its share of Z_ancilla."""
    if share is None:
        return weight * basis.values(bits)
    return weight * spin(bits) * np.c_[basis.values(bits[:, 1:]), np.full(len(bits), share)]


@gradient_transform
def thermal_grad(
    tape: QuantumScript,
    argnum: Any = None,
    *,
    precision: float = 1e-3,
    synthesis: str = "matrices",
) -> Thermal:
    """The gradient of ``qp.expval`` and ``qp.probs`` after a :class:`GibbsState`, from circuits.

    ∂_k ⟨O⟩ = ⟨O⟩⟨G_k⟩ − ½⟨{Φ(G_k), O}⟩. Gates may follow the state; their parameters are
    differentiated by the shift rule. ``precision`` bounds the bias of any entry, and ``synthesis``
    is as in :class:`Resolvent`.

    >>> @qp.qnode(qp.device("lightning.qubit"), diff_method=qbm.thermal_grad)
    ... def magnetisation(weights):
    ...     qbm.GibbsState(weights, qbm.QBM.classical(1, 0))
    ...     return qp.expval(qp.Z(0))
    >>> print(qp.grad(magnetisation)(qp.numpy.array([0.5])).round(2))  # -1/cosh²(0.5)
    [-0.79]
    """
    return Thermal(precision, synthesis)
