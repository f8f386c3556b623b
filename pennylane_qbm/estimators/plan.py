"""The plan of one gradient of one circuit."""

from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.experiment import Experiment
from pennylane_qbm.circuits.gibbs import GibbsState, forecast_of
from pennylane_qbm.circuits.hashing import key_of
from pennylane_qbm.estimators.base import Estimator
from pennylane_qbm.runtime.backend import check_least_width


class Plan:
    """One gradient of one circuit. Its own circuits are built when first needed, and once.

    Attributes:
        chosen: The positions that ``argnum`` picks among the trainable parameters.
        is_claimed: Whether PennyLane has the circuits. JAX takes them before the forward pass.
    """

    def __init__(self, tape: QuantumScript, estimator: Estimator, argnum: Any) -> None:
        count = len(tape.trainable_params)
        chosen = list(range(count)) if argnum is None else np.atleast_1d(argnum).tolist()
        if not chosen or not all(isinstance(i, int) and 0 <= i < count for i in chosen):
            raise ValueError(
                f"argnum must list trainable parameters, from 0 to {count - 1}; got {argnum!r}."
            )
        self.tape, self.estimator, self.chosen = tape, estimator, sorted(set(chosen))
        self.is_claimed = False

    def check_size(self, device: Device) -> None:
        """Refuse at once what the device could not simulate, since building it may take long."""
        check_least_width(device, self.estimator.least_wires(self.tape))

    @cached_property
    def experiment(self) -> Experiment:
        """The circuits, and how their outcomes give the Jacobian."""
        wanted = [self.tape.trainable_params[i] for i in self.chosen]
        with qp.QueuingManager.stop_recording():
            return self.estimator.jacobian(self.tape, wanted)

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
        circuit = key_of(tape.operations, tape.measurements)
        return self.estimator, self.chosen, tape.trainable_params, tape.shots, circuit


def forecast_plan(tape: QuantumScript) -> Plan | None:
    """The plan of the gradient that is known to follow this circuit's forward pass."""
    forecasts = (forecast_of(op) for op in tape.operations if isinstance(op, GibbsState))
    return next((forecast.plan for forecast in forecasts if forecast and forecast.plan), None)
