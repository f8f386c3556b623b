"""Refusing transforms that would never see the gates that they are meant for.

The gates of a Gibbs state, a loss and a gradient are built inside ``qbm.qubit``. Only a transform
of its backend reaches them.
"""

from typing import Any

import pennylane as qp
from pennylane.devices import Device
from pennylane.exceptions import QuantumFunctionError
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform, transform
from pennylane.transforms.core.transform import generic_apply_transform

from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.interface.execution import Batch
from pennylane_qbm.losses.measurement import LossMP
from pennylane_qbm.runtime.backend import BackedDevice
from pennylane_qbm.runtime.devices import REMEDY_FOR_TRANSFORMS, passed_by


@Transform.generic_register
def _on_our_device(device: BackedDevice, applied: Transform, *args: Any, **kwargs: Any) -> Device:
    """PennyLane's compilation passes leave results as they are, so it is harmless to miss one.

    After any other transform the device still runs plain circuits, which the transform does see.
    """
    apply = generic_apply_transform.dispatch(Device)
    transformed = apply(device, applied, *args, **kwargs)
    if applied.tape_transform.__module__.startswith("pennylane.transforms."):
        return transformed
    guarded = apply(transformed, _refuse_gibbs_states, applied.tape_transform.__name__)
    guarded.blind_transform = applied.tape_transform.__name__
    return guarded


@transform
def _refuse_gibbs_states(tape: QuantumScript, name: str) -> Batch:
    if any(isinstance(op, GibbsState) for op in tape.operations):
        raise passed_by(name)
    return [tape], lambda results: results[0]


@transform
def _refuse_noisy_loss(tape: QuantumScript) -> Batch:
    if any(isinstance(m, LossMP) for m in tape.measurements):
        raise QuantumFunctionError(
            "qp.add_noise on a QNode does not reach the circuits of a loss. "
            + REMEDY_FOR_TRANSFORMS.format('qp.add_noise(qp.device("default.mixed"), noise)')
        )
    return [tape], lambda results: results[0]


@transform
def _refuse_folded_state(tape: QuantumScript) -> Batch:
    if any(isinstance(op, GibbsState) for op in tape.operations):
        raise QuantumFunctionError(
            "Zero-noise extrapolation on a QNode cannot fold a GibbsState. "
            + REMEDY_FOR_TRANSFORMS.format("qp.noise.mitigate_with_zne(device, ...)")
        )
    return [tape], lambda results: results[0]


def _guard(guarded: Transform, check: Transform) -> None:
    """Follow ``guarded`` with ``check`` on this package's QNodes. Others are left as they are."""

    @guarded.register
    def _(qnode: qp.QNode, *args: Any, **kwargs: Any) -> qp.QNode:
        transformed = guarded.generic_apply_transform(qnode, *args, **kwargs)
        return check(transformed) if isinstance(qnode.device, BackedDevice) else transformed


def install() -> None:
    """Put the checks on PennyLane's noise transforms."""
    _guard(qp.add_noise, _refuse_noisy_loss)
    _guard(qp.noise.mitigate_with_zne, _refuse_folded_state)
