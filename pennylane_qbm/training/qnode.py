"""A model and a target as an ordinary QNode of the weights."""

from typing import Any

import pennylane as qp

from pennylane_qbm.circuits.autodiff import derivative_order
from pennylane_qbm.circuits.gibbs import GibbsState
from pennylane_qbm.data.target import Target
from pennylane_qbm.device import QBMDevice
from pennylane_qbm.model.qbm import QBM
from pennylane_qbm.training.methods import AnyMethod, resolve


def qnode(
    model: QBM,
    target: Target,
    method: str | AnyMethod = "exact",
    device: Any = None,
    shots: int | None = None,
    preparation: Any = "exact",
    *,
    seed: int | None = None,
) -> qp.QNode:
    """The loss as a ``qp.QNode`` of the weights, for ``qp.grad``, optimizers, Torch and JAX.

    Args:
        model: The machine.
        target: The data.
        method: ``"exact"``, ``"variational"``, ``"lcu"``, ``"resolvent"``, or a method object.
        device: A PennyLane device or its name. With none, ``"exact"`` and ``"variational"`` are
            classical, and whatever needs circuits runs on ``lightning.qubit``.
        shots: Shots per circuit.
        preparation: How circuits prepare the Gibbs state; see :class:`GibbsState`.
        seed: Seeds the shots of a simulator that is given by name, or not at all.

    >>> loss = qbm.qnode(qbm.QBM.restricted(2, 1), qbm.Target.from_samples(["00", "11"]))
    >>> weights = qp.numpy.zeros(9, requires_grad=True)
    >>> print(f"{loss(weights):.4f}", qp.grad(loss)(weights).shape)
    0.6931 (9,)
    """
    if seed is not None and not isinstance(device, str | None):
        raise ValueError(
            f"seed cannot reach a device that is already built; got seed={seed!r}. Pass it to "
            "qp.device instead."
        )
    problem = resolve(model, target, method, device, shots, preparation, seed)
    if problem.device is None:
        problem.exact()  # refuses now what is too large or incomplete
    if getattr(problem.method, "hidden", None) == "device":
        problem = problem.with_measured_target()

    def loss(weights: Any) -> Any:
        if derivative_order(weights):  # JAX builds a gradient's circuits before the device is asked
            problem.check_size()
        GibbsState(weights, model, problem.preparation)
        return problem.measurement()

    runs_on = problem.device or (device if isinstance(device, QBMDevice) else QBMDevice())
    return qp.QNode(loss, runs_on, shots=problem.shots, **problem.differentiation())
