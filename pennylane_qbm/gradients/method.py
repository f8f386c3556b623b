"""What a way of differentiating provides, and the plan of one gradient."""

import abc
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pennylane as qp
from pennylane.devices import Device
from pennylane.exceptions import QuantumFunctionError
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.autodiff import fingerprint
from pennylane_qbm.circuits.backend import check_least_width
from pennylane_qbm.circuits.experiment import Experiment
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.data.target import Target

_PAIRS = (
    "variational_bound goes with variational_grad; relative_entropy with resolvent_grad or "
    "lcu_grad; qp.expval and qp.probs with thermal_grad; any of them with exact_grad."
)


class Method(abc.ABC):
    """The options of a gradient transform, and the work that it does."""

    measurements: ClassVar[tuple[type[qp.measurements.MeasurementProcess], ...]]

    @abc.abstractmethod
    def jacobian(self, tape: QuantumScript, wanted: Sequence[int]) -> Experiment:
        """The derivatives in the parameters ``wanted``, of shape (parameters, all outputs)."""

    def least_wires(self, tape: QuantumScript) -> int:
        """A quick lower bound on the width of the gradient's circuits; 0 if there are none."""
        return len(tape.wires)

    def check(self, tape: QuantumScript) -> None:
        """Refuse a circuit that this method does not differentiate."""
        for measurement in tape.measurements:
            if not isinstance(measurement, self.measurements):
                raise QuantumFunctionError(
                    f"The {type(self).__name__} gradient does not differentiate {measurement}. "
                    + _PAIRS
                )
            if not measurement.wires and isinstance(measurement, qp.measurements.ProbabilityMP):
                raise QuantumFunctionError(
                    "To be differentiated, qp.probs must name its wires, as in "
                    "qp.probs(wires=model.visible); got none."
                )


class LossMethod(Method):
    """A method that estimates one loss, and its gradient, from circuits."""

    @abc.abstractmethod
    def gradient(
        self, state: GibbsState, target: Target, wanted: Sequence[int], shots: int | None
    ) -> Experiment:
        """The gradient in all weights. Entries outside ``wanted`` may be left unmeasured."""

    @abc.abstractmethod
    def value(self, state: GibbsState, target: Target, shots: int | None) -> Experiment:
        """The loss."""

    def check(self, tape: QuantumScript) -> None:
        super().check(tape)
        if len(tape.measurements) > 1:
            raise QuantumFunctionError(
                f"The {type(self).__name__} gradient takes one measurement; got "
                f"{len(tape.measurements)}. Use one QNode for each."
            )

    def jacobian(self, tape: QuantumScript, wanted: Sequence[int]) -> Experiment:
        loss = tape.measurements[0]
        full = self.gradient(loss.state_of(tape), loss.target, wanted, fewest_shots(tape))
        return full.then(lambda gradient: gradient[list(wanted), None])


def fewest_shots(tape: QuantumScript) -> int | None:
    """The tape's shots, or the smallest entry of its shot vector."""
    return min(tape.shots) if tape.shots else None


class Plan:
    """One gradient of one circuit. Its own circuits are built when first needed, and once.

    Attributes:
        chosen: The positions that ``argnum`` picks among the trainable parameters.
        is_claimed: Whether PennyLane has the circuits. JAX takes them before the forward pass.
    """

    def __init__(self, tape: QuantumScript, method: Method, argnum: Any) -> None:
        count = len(tape.trainable_params)
        chosen = list(range(count)) if argnum is None else np.atleast_1d(argnum).tolist()
        if not chosen or not all(isinstance(i, int) and 0 <= i < count for i in chosen):
            raise ValueError(
                f"argnum must list trainable parameters, from 0 to {count - 1}; got {argnum!r}."
            )
        self.tape, self.method, self.chosen = tape, method, sorted(set(chosen))
        self.is_claimed = False

    def check_size(self, device: Device) -> None:
        """Refuse at once what the device could not simulate, since building it may take long."""
        check_least_width(device, self.method.least_wires(self.tape))

    @cached_property
    def experiment(self) -> Experiment:
        """The circuits, and how their outcomes give the Jacobian."""
        wanted = [self.tape.trainable_params[i] for i in self.chosen]
        with qp.QueuingManager.stop_recording():
            return self.method.jacobian(self.tape, wanted)

    @cached_property
    def tapes(self) -> list[QuantumScript]:
        """The circuits."""
        return self.experiment.tapes(self.tape.shots)

    def claim(self, foreseen: "Plan | None") -> "Plan":
        """The plan to carry out now: the one made for the forward pass, if it is the same."""
        plan = foreseen if foreseen and foreseen._subject() == self._subject() else self
        plan.is_claimed = True
        return plan

    def _subject(self) -> tuple:
        tape = self.tape
        values = [*map(fingerprint, tape.get_parameters(trainable_only=False))]
        layout = [(op.name, op.wires) for op in tape.operations], [*map(hash, tape.measurements)]
        return self.method, self.chosen, tape.trainable_params, tape.shots, layout, values


def forecast_plan(tape: QuantumScript) -> Plan | None:
    """The plan of the gradient that is known to follow this circuit's forward pass."""
    forecasts = (op._forecast for op in tape.operations if isinstance(op, GibbsState))
    return next((forecast.plan for forecast in forecasts if forecast and forecast.plan), None)
