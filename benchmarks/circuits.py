"""The three circuit methods on lightning.qubit."""

from typing import Any

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm
from benchmarks.tools import random_target, seconds, table, timed, weights

SHOTS, GOAL = 1000, 0.02


def methods() -> str:
    target, rows = random_target(2), []
    for family, method in (
        ("restricted", "variational"),
        ("restricted", "resolvent"),
        ("restricted", "lcu"),
        ("transverse_ising", "resolvent"),
        ("transverse_ising", "lcu"),
    ):
        model = getattr(qbm.QBM, family)(2, 1)
        theta, reference = weights(model, 0), "variational" if method == "variational" else "exact"
        exact = qp.grad(qbm.qnode(model, target, reference))(theta)
        bias = abs(
            qbm.estimate_gradient(qbm.qnode(model, target, method), theta).value - exact
        ).max()
        loss = qbm.qnode(model, target, method, shots=SHOTS, seed=0)
        cost = qbm.cost(loss, theta)
        elapsed, estimate = timed(qbm.estimate_gradient, loss, theta)
        needed = cost.shots * (estimate.standard_error.max() / GOAL) ** 2
        counts = cost.wires, f"{cost.circuits:,}", round(cost.two_qubit_gates / cost.circuits)
        rows.append(
            [f"`{family}(2, 1)`", method, *counts, f"{bias:.0e}", f"{needed:.1e}", seconds(elapsed)]
        )
    header = ["Model", "Method", "Wires", "Circuits", "CNOTs each", "Error without shots"]
    return table(
        [*header, f"Shots for a standard error of {GOAL}", f"Time at {SHOTS:,} shots each"], rows
    )


def overhead() -> str:
    model, backend, inside = qbm.QBM.transverse_ising(3, 2), qp.device("lightning.qubit"), []
    execute = backend.execute

    def watched(*args: Any, **kwargs: Any) -> Any:
        elapsed, results = timed(execute, *args, **kwargs)
        inside.append(elapsed)
        return results

    backend.execute = watched
    loss = qbm.qnode(model, random_target(3), "resolvent", backend)
    totals = [timed(qp.grad(loss), weights(model, seed))[0] for seed in range(3)]
    cost, share = qbm.cost(loss, weights(model, 0)), sum(inside) / sum(totals)
    row = [
        "`transverse_ising(3, 2)`, resolvent",
        cost.wires,
        seconds(np.mean(totals)),
        f"{share:.0%}",
    ]
    return table(["", "Wires", "Time per `qp.grad`", "Share inside the backend's `execute`"], [row])
