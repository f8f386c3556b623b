"""How ``qbm.qubit`` turns losses into plain circuits, or into classical computations."""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.experiment import per_shot_copy
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.estimators.base import fewest_shots
from pennylane_qbm.estimators.exact import exact_grad
from pennylane_qbm.estimators.plan import forecast_plan
from pennylane_qbm.estimators.registry import default_estimator, differentiation
from pennylane_qbm.estimators.thermal import thermal_grad
from pennylane_qbm.losses.measurement import LossMP
from pennylane_qbm.runtime.backend import BackedDevice, backend_of, check_least_width

Batch = tuple[list[QuantumScript], Callable[[Sequence[Any]], Any]]


@qp.QueuingManager.stop_recording()
def execute(circuits: Sequence[QuantumScript], device: BackedDevice) -> tuple[Any, ...]:
    """Run the circuits, provided that they and any gradient known to follow are affordable."""
    backend = backend_of(device)
    upcoming = [tape for circuit in circuits for tape in _look_ahead(circuit, device)]
    tapes, combine = _join([lower(tape, device) for tape in circuits])
    if upcoming:
        backend.check(tapes + upcoming)
    return combine(backend.run(tapes))


def best_transform(tape: QuantumScript | None, device: BackedDevice) -> Any:
    """The gradient transform for a QNode that names none."""
    if tape is None or not any(isinstance(op, GibbsState) for op in tape.operations):
        return qp.gradients.param_shift
    if _is_classical(tape, device):
        return exact_grad
    if isinstance(first := tape.measurements[0], LossMP):
        return differentiation(default_estimator(first.loss))["diff_method"]
    return thermal_grad


def lower(tape: QuantumScript, device: BackedDevice) -> Batch:
    """Plain circuits for the tape, and the function that rebuilds its result."""
    if not any(isinstance(m, LossMP) for m in tape.measurements):
        return [tape], lambda results: results[0]
    tapes, combine = _join([_lower_one(tape, m, device) for m in tape.measurements])

    def rebuild(results: Sequence[Any]) -> Any:
        values = combine(results)
        return values if len(values) > 1 else values[0]

    return tapes, lambda results: per_shot_copy(rebuild, results, tape.shots)


def _lower_one(tape: QuantumScript, measurement: Any, device: BackedDevice) -> Batch:
    if not isinstance(measurement, LossMP):
        return [tape.copy(measurements=[measurement])], lambda results: results[0]
    state, loss = measurement.state_of(tape), measurement.loss
    if _is_classical(tape, device):
        value = measurement.evaluate(state).checked_value() + loss.constant(on_device=False)
        return [], lambda _: np.float64(value)
    estimator = measurement.estimator or default_estimator(loss)
    check_least_width(device, estimator.least_wires_for_value(state))
    experiment = estimator.value(state, loss, fewest_shots(tape))
    return experiment.tapes(tape.shots), lambda results: np.float64(experiment.value(results))


def _look_ahead(tape: QuantumScript, device: BackedDevice) -> list[QuantumScript]:
    """The circuits of a gradient that is known to follow. What is too wide is refused first."""
    if (plan := forecast_plan(tape)) is None or plan.is_claimed:
        return []
    plan.check_size(device)
    return plan.tapes


def _is_classical(tape: QuantumScript, device: BackedDevice) -> bool:
    ideal = all(op.preparation.is_ideal for op in tape.operations if isinstance(op, GibbsState))
    return ideal and not backend_of(device).is_given and not tape.shots


def _join(batches: Sequence[Batch]) -> Batch:
    def combine(results: Sequence[Any]) -> tuple[Any, ...]:
        stream = iter(results)
        return tuple(function(list(islice(stream, len(tapes)))) for tapes, function in batches)

    return [tape for tapes, _ in batches for tape in tapes], combine
