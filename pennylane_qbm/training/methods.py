"""From the arguments of ``qnode`` and ``fit`` to a method, a transform and a device."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pennylane as qp

from pennylane_qbm import _checks
from pennylane_qbm.circuits.backend import check_least_width
from pennylane_qbm.circuits.gibbs import GibbsState, resolve_preparation
from pennylane_qbm.circuits.preparation import ExactPreparation, Preparation
from pennylane_qbm.data.circuit import Circuit
from pennylane_qbm.data.target import Target, check_target
from pennylane_qbm.device import QBMDevice
from pennylane_qbm.exact.evaluation import Loss
from pennylane_qbm.exact.hidden import split_of
from pennylane_qbm.gradients.exact import Exact, exact_grad
from pennylane_qbm.gradients.lcu import LCU, lcu_grad
from pennylane_qbm.gradients.resolvent import Resolvent, resolvent_grad
from pennylane_qbm.gradients.variational import Variational, variational_grad
from pennylane_qbm.measurements import LossMP, relative_entropy, variational_bound
from pennylane_qbm.model.qbm import QBM, check_model

AnyMethod = Exact | Variational | LCU | Resolvent
METHODS: dict[str, type[AnyMethod]] = {
    "exact": Exact,
    "variational": Variational,
    "lcu": LCU,
    "resolvent": Resolvent,
}
_TRANSFORMS = {Variational: variational_grad, LCU: lcu_grad, Resolvent: resolvent_grad}


@dataclass(frozen=True)
class Problem:
    """A loss and the way it is evaluated. ``device`` is None if that is classical."""

    model: QBM
    target: Target
    method: AnyMethod
    preparation: Preparation
    device: QBMDevice | None
    shots: int | None

    @property
    def is_noisy(self) -> bool:
        """Whether gradients are sampled or rounded, so that a line search cannot work."""
        rounded = not isinstance(getattr(self.method, "readout", ""), str)
        return bool(self.shots or getattr(self.method, "max_terms", None) or rounded)

    def measurement(self) -> LossMP:
        """The loss, as a measurement."""
        if isinstance(self.method, Variational):
            return variational_bound(self.target, per_item=self.method.per_item)
        return relative_entropy(self.target)

    def exact(self) -> Loss:
        """The loss computed classically, without the target's entropy."""
        with qp.QueuingManager.stop_recording():
            return self.measurement().exact(self.model)

    @qp.QueuingManager.stop_recording()
    def check_size(self) -> None:
        """Refuse circuits too wide to simulate, before the time is taken to build them."""
        if self.device is not None:
            state = GibbsState(np.zeros(self.model.num_weights), self.model, self.preparation)
            tape = qp.tape.QuantumScript([state], [self.measurement()])
            check_least_width(self.device, self.method.least_wires(tape))

    def differentiation(self) -> dict[str, Any]:
        """The QNode's arguments for its gradient."""
        if self.device is None:
            return {"diff_method": exact_grad}
        options = {field.name: getattr(self.method, field.name) for field in fields(self.method)}
        return {"diff_method": _TRANSFORMS[type(self.method)], "gradient_kwargs": options}

    def with_measured_target(self) -> "Problem":
        """Under the bound on a device, run a circuit target now and keep its expectations."""
        circuit = isinstance(self.target._source, Circuit)
        if self.device is None or not circuit or not isinstance(self.method, Variational):
            return self
        with qp.QueuingManager.stop_recording():
            experiment = self.method.measure_target(self.model, self.target, self.shots)
            results = self.device._run(experiment.tapes(qp.measurements.Shots(self.shots)))
        return replace(self, target=experiment.value(results))


def resolve(
    model: QBM,
    target: Target,
    method: Any,
    device: Any,
    shots: Any,
    preparation: Any,
    seed: int | np.random.SeedSequence | None,
) -> Problem:
    """Check the arguments against each other. ``seed`` seeds a simulator that is built here."""
    check_model(model)
    check_target(target, model)
    if not isinstance(method, AnyMethod):
        _checks.one_of("method, unless it is an object such as qbm.LCU(),", method, METHODS)
        method = METHODS[method]()
    if isinstance(method, Variational):
        split_of(model)
    preparation = resolve_preparation(preparation)
    shots = _checks.optional_integer("shots", shots, 1)
    alone = isinstance(device, QBMDevice) and device.backend is None and not device.shots
    wants_circuits = {
        "device": device is not None and not alone and device != "qbm.qubit",
        "shots": shots is not None,
        "preparation": not isinstance(preparation, ExactPreparation),
    }
    if isinstance(method, Exact):
        if given := [name for name, wanted in wants_circuits.items() if wanted]:
            raise ValueError(
                f'method="exact" is classical and runs no circuits, so it takes no {given[0]}. '
                'Leave it out, or use method="variational", "resolvent" or "lcu".'
            )
        return Problem(model, target, method, preparation, None, None)
    plain = isinstance(method, Variational) and method == Variational(method.per_item)
    if plain and device is None and not any(wants_circuits.values()):
        return Problem(model, target, method, preparation, None, None)
    device = _wrap("lightning.qubit" if device is None else device, seed)
    return Problem(model, target, method, preparation, device, shots or device.shots.total_shots)


def _wrap(device: Any, seed: int | np.random.SeedSequence | None) -> QBMDevice:
    if isinstance(device, QBMDevice):
        return device
    if not isinstance(device, str):
        return QBMDevice(backend=device)
    simulator = device.startswith(("lightning.qubit", "default.qubit", "default.mixed", "qbm."))
    backend = None if device == "qbm.qubit" else device
    return QBMDevice(backend=backend, seed=seed if simulator else None)
