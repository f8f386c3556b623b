"""Gradients computed classically, from one diagonalisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.measurements import ExpectationMP, MeasurementProcess, ProbabilityMP
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.experiment import Experiment
from pennylane_qbm.circuits.gibbs import weights_of
from pennylane_qbm.estimators.base import Estimator
from pennylane_qbm.estimators.evolved import Evolved, evolved
from pennylane_qbm.estimators.heisenberg import effective_observables
from pennylane_qbm.estimators.transform import gradient_transform
from pennylane_qbm.losses.measurement import LossMP
from pennylane_qbm.model.qbm import table_of
from pennylane_qbm.states.eigensystem import eigensystem_of


@dataclass(frozen=True)
class Classical(Estimator):
    """The work of :func:`exact_grad`."""

    def accepts(self, measurement: MeasurementProcess) -> bool:
        return isinstance(measurement, LossMP | ExpectationMP | ProbabilityMP)

    def least_wires(self, tape: QuantumScript) -> int:
        return 0

    def jacobian(self, tape: QuantumScript, wanted: Sequence[int]) -> Experiment:
        def columns(index: int, measurement: MeasurementProcess) -> np.ndarray:
            if isinstance(measurement, LossMP):
                gradient = measurement.evaluate(measurement.state_of(tape)).checked_gradient()
                return gradient[list(wanted), None]
            return _observable_columns(evolved(tape, wanted), index, len(wanted))

        def finish(_: np.ndarray) -> np.ndarray:
            return np.hstack([columns(*pair) for pair in enumerate(tape.measurements)])

        return Experiment([], 0, finish, ("The whole gradient is computed classically.",))


def _observable_columns(circuit: Evolved, index: int, rows: int) -> np.ndarray:
    state, measurement = circuit.state, circuit.measurements[index]
    system = eigensystem_of(table_of(state.model), weights_of(state))
    wires = state.wires[: len(state.model.wires)]
    block = np.zeros((rows, *(measurement.shape() or (1,))))
    if circuit.weights:
        observables = effective_observables(circuit.gates, measurement, wires)
        responses = np.array([system.response(observable) for observable in observables])
        block[list(circuit.weights)] = responses.T[list(circuit.weights.values())]
    if circuit.angles or circuit.coefficients:
        sigma = system.dense(system.populations)
        for row, angle in circuit.angles.items():
            for coefficient, gates in circuit.shifted(angle):
                observables = effective_observables(gates, measurement, wires)
                block[row] += [coefficient * np.vdot(sigma, o).real for o in observables]
        for row, (owner, slope) in circuit.coefficients.items():
            if owner == index:
                [observable] = effective_observables(circuit.gates, slope, wires)
                block[row] = np.vdot(sigma, observable).real
    return block


@gradient_transform
def exact_grad(tape: QuantumScript, argnum: Any = None) -> Classical:
    """The gradient of any loss, ``qp.expval`` or ``qp.probs``, computed classically.

    It runs no circuits and reuses the diagonalisation of the forward pass. The state is the ideal
    one, whatever its ``preparation``. Gates may follow it, except before a loss.

    >>> loss = qbm.qnode(qbm.QBM.classical(1, 0), qbm.Target.from_samples(["0"]))
    >>> print(qbm.exact_grad(loss)(qp.numpy.zeros(1)))
    [1.]
    """
    return Classical()
