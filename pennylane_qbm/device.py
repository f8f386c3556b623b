"""The ``qbm.qubit`` device."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import single_tape_support
from pennylane.devices.preprocess import validate_measurements
from pennylane.measurements import ClassicalShadowMP, SampleMeasurement, ShadowExpvalMP
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.backend import Backend, check_least_width
from pennylane_qbm.circuits.block import is_noisy
from pennylane_qbm.circuits.experiment import Estimate, Experiment, per_shot_copy
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.circuits.preparation import WORK_PREFIX, ExactPreparation
from pennylane_qbm.circuits.workers import reseed
from pennylane_qbm.gradients.evolved import check_wires
from pennylane_qbm.gradients.exact import exact_grad
from pennylane_qbm.gradients.method import fewest_shots, forecast_plan
from pennylane_qbm.gradients.resolvent import Resolvent, resolvent_grad
from pennylane_qbm.gradients.thermal import thermal_grad
from pennylane_qbm.gradients.variational import Variational, variational_grad
from pennylane_qbm.measurements import LossMP, RelativeEntropyMP, VariationalBoundMP

_SAMPLED = SampleMeasurement | ClassicalShadowMP | ShadowExpvalMP | LossMP
Batch = tuple[list[QuantumScript], Callable[[Sequence[Any]], Any]]


@single_tape_support
class QBMDevice(Device):
    """``qp.device("qbm.qubit")``: runs circuits with Gibbs states and the two losses.

    Alone, it is the exact simulator: a loss is computed classically, unless there are shots or
    another preparation, and anything else runs on ``default.qubit``, or with channels
    ``default.mixed``. With a backend, everything is lowered to plain circuits, mapped onto the
    backend's wires and run there.

    Args:
        wires: The wires that circuits may use, work wires aside. By default, any.
        backend: The device that runs the circuits, or its name.
        max_circuits: The most circuits that may be run over the device's life.
        max_shots: The most shots. A batch over either budget raises :class:`.BudgetError` before
            any of it is submitted.
        batch_size: The most circuits per submission.
        executor: A ``concurrent.futures.Executor`` to spread batches over. It is never shut down.
        seed: Reseeds the shot noise of a backend that is one of PennyLane's simulators.
        shots: Deprecated by PennyLane: set shots on the QNode.
    """

    name = "qbm.qubit"

    def __init__(
        self,
        wires: Any = None,
        *,
        backend: Any = None,
        max_circuits: int | None = None,
        max_shots: int | None = None,
        batch_size: int | None = None,
        executor: Executor | None = None,
        seed: Any = None,
        shots: Any = None,
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        self._backend = None if backend is None else _as_device(backend)
        runs_on = self._backend or qp.device("default.qubit")
        if seed is not None and not reseed(runs_on, seed):
            raise ValueError(
                f"seed applies to PennyLane's own simulators; got seed={seed!r} with "
                f"{runs_on.name}. Seed that device as its plugin describes."
            )
        self._shots = self.shots or runs_on.shots
        self._runner = Backend(
            runs_on,
            max_circuits=max_circuits,
            max_shots=max_shots,
            batch_size=batch_size,
            executor=executor,
        )

    @property
    def backend(self) -> Device | None:
        """The device that runs the circuits, if one was given."""
        return self._backend

    @property
    def spent(self) -> dict[str, int]:
        """The ``"circuits"`` and ``"shots"`` submitted so far."""
        return dict(self._runner.spent)

    @property
    def preparation_error(self) -> Estimate | None:
        """The measured quality of the last :class:`.Shallow` Gibbs state, in nats; 0 is perfect."""
        return self._runner.memory.get("error")

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        # Claiming "best" is what lets setup_execution_config pick a transform.
        return execution_config is not None and execution_config.gradient_method == "best"

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        config = config or ExecutionConfig()
        if config.gradient_method == "best":
            return replace(config, gradient_method=self._best(circuit))
        return config

    def _best(self, tape: QuantumScript | None) -> Any:
        if tape is None or not any(isinstance(op, GibbsState) for op in tape.operations):
            return qp.gradients.param_shift
        if self._is_classical(tape):
            return exact_grad
        kinds = {RelativeEntropyMP: resolvent_grad, VariationalBoundMP: variational_grad}
        return kinds.get(type(tape.measurements[0]), thermal_grad)

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qp.CompilePipeline:
        pipeline = qp.CompilePipeline(qp.transforms.broadcast_expand)
        pipeline.add_transform(
            validate_measurements,
            sample_measurements=lambda m: isinstance(m, _SAMPLED),
            name=self.name,
        )
        pipeline.add_transform(_settle_wires, self.wires)
        return pipeline

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Any, ...]:
        with qp.QueuingManager.stop_recording():
            upcoming = [tape for circuit in circuits for tape in self._look_ahead(circuit)]
            tapes, combine = _join([self._lower(tape) for tape in circuits])
            if upcoming:
                self._runner_for(tapes + upcoming).check(tapes + upcoming)
            return combine(self._run(tapes))

    def _look_ahead(self, tape: QuantumScript) -> list[QuantumScript]:
        """The circuits of a gradient that is known to follow. What is too wide is refused first."""
        bound = any(isinstance(m, VariationalBoundMP) for m in tape.measurements)
        if bound and not self._is_classical(tape):
            check_least_width(self, len(tape.wires))
        if (plan := forecast_plan(tape)) is None or plan.is_claimed:
            return []
        plan.check_size(self)
        return plan.tapes

    def _runner_for(self, tapes: Sequence[QuantumScript]) -> Backend:
        self._runner.tracker = self.tracker
        if self._backend is None:
            mixed = any(is_noisy(op) for tape in tapes for op in tape.operations)
            name, rng = "default.mixed" if mixed else "default.qubit", self._runner.device._rng
            if self._runner.device.name != name:
                self._runner.device = qp.device(name, seed=rng)
        return self._runner

    def _run(self, tapes: Sequence[QuantumScript]) -> list[Any]:
        return self._runner_for(tapes).run(tapes) if tapes else []

    def _estimate(self, experiment: Experiment, shots: int | None) -> Estimate:
        return experiment.estimate(self._run(experiment.tapes(qp.measurements.Shots(shots))), shots)

    def _is_classical(self, tape: QuantumScript) -> bool:
        states = (op for op in tape.operations if isinstance(op, GibbsState))
        exact = all(isinstance(state.preparation, ExactPreparation) for state in states)
        return exact and self._backend is None and not tape.shots

    def _lower(self, tape: QuantumScript) -> Batch:
        """Plain circuits for the tape, and the function that rebuilds its result."""
        if not any(isinstance(m, LossMP) for m in tape.measurements):
            return [tape], lambda results: results[0]
        tapes, combine = _join([self._lower_one(tape, m) for m in tape.measurements])

        def rebuild(results: Sequence[Any]) -> Any:
            values = combine(results)
            return values if len(values) > 1 else values[0]

        return tapes, lambda results: per_shot_copy(rebuild, results, tape.shots)

    def _lower_one(self, tape: QuantumScript, measurement: Any) -> Batch:
        if not isinstance(measurement, LossMP):
            return [tape.copy(measurements=[measurement])], lambda results: results[0]
        state, target = measurement.state_of(tape), measurement.target
        if self._is_classical(tape):
            value = measurement.evaluate(state).value
            return [], lambda _: np.float64(value - (target.entropy or 0.0))
        method = measurement.method
        if method is None:
            bound = isinstance(measurement, VariationalBoundMP)
            method = Variational(measurement.per_item is not False) if bound else Resolvent()
        experiment = method.value(state, target, fewest_shots(tape))
        return experiment.tapes(tape.shots), lambda results: np.float64(experiment.value(results))


def _join(batches: Sequence[Batch]) -> Batch:
    def combine(results: Sequence[Any]) -> tuple[Any, ...]:
        stream = iter(results)
        return tuple(function(list(islice(stream, len(tapes)))) for tapes, function in batches)

    return [tape for tapes, _ in batches for tape in tapes], combine


def _as_device(backend: Any) -> Device:
    if isinstance(backend, str):
        try:
            backend = qp.device(backend)
        except TypeError as error:
            raise ValueError(
                f"The device {backend!r} cannot be built from its name alone ({error}). Pass "
                f"qp.device({backend!r}, wires=...) instead."
            ) from error
    if isinstance(backend, qp.devices.LegacyDevice) and not isinstance(backend, Device):
        backend = qp.devices.LegacyDeviceFacade(backend)
    if not isinstance(backend, Device) or isinstance(backend, QBMDevice):
        raise TypeError(
            f"The backend must be another PennyLane device, or its name; got {backend!r}."
        )
    return backend


@qp.transform
def _settle_wires(tape: QuantumScript, wires: qp.wires.Wires | None) -> Batch:
    """Check the circuit's wires, and keep work wires out of measurements that name none."""
    if not (tape.measurements and hasattr(tape.measurements[0], "registers")):
        check_wires(tape)
        own = qp.wires.Wires([w for w in tape.wires if not str(w).startswith(WORK_PREFIX)])
        if wires is not None and (foreign := own - wires):
            raise qp.exceptions.WireError(
                f"Cannot run circuit(s) on qbm.qubit as they contain wires not found on the "
                f"device: {foreign.tolist()}. Its wires are {wires.tolist()}."
            )
        if wires is not None or len(own) < len(tape.wires):
            work = tape.wires - own
            tape = tape.copy(measurements=[_on(m, wires or own, work) for m in tape.measurements])
    return [tape], lambda results: results[0]


def _on(measurement: Any, wires: qp.wires.Wires, work: qp.wires.Wires) -> Any:
    if measurement.wires or measurement.obs is not None or isinstance(measurement, LossMP):
        return measurement
    named = measurement.map_wires({})
    named._wires = wires + work if isinstance(measurement, qp.measurements.StateMP) else wires
    return named
