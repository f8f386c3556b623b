"""A model and a target as an ordinary QNode of the weights."""

from typing import Any

import pennylane as qp

from pennylane_qbm.data.target import Target
from pennylane_qbm.engines.registry import Method, resolve
from pennylane_qbm.model.qbm import QBM


def qnode(
    model: QBM,
    target: Target | None,
    method: str | Method = "exact",
    device: Any = None,
    shots: int | None = None,
    preparation: Any = "exact",
    *,
    seed: int | None = None,
    loss: Any = None,
) -> qp.QNode:
    """The loss as a ``qp.QNode`` of the weights, for ``qp.grad``, optimizers, Torch and JAX.

    Args:
        model: The machine.
        target: The data, or None for a ``loss`` that needs none.
        method: ``"exact"``, ``"variational"``, ``"lcu"``, ``"resolvent"``, ``"thermal"``,
            ``"clamped"``, or a method object.
        device: A PennyLane device or its name. With none, ``"exact"`` and ``"variational"`` are
            classical, and whatever needs circuits runs on ``lightning.qubit``.
        shots: Shots per circuit.
        preparation: How circuits prepare the Gibbs state; see :class:`GibbsState`.
        seed: Seeds the shots of a simulator that is given by name, or not at all.
        loss: What to minimise, if not the method's own loss: ``"likelihood"``, a
            :class:`Likelihood`, an observable whose energy is the loss, or a function as in
            :func:`state_loss`. With a device or shots, these use the method ``"thermal"``.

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
    chosen, engine = resolve(
        model, target, method, device, shots, preparation, loss, shot_seed=seed
    )
    return engine.qnode(chosen)
