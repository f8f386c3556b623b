"""A noisy model of an IBM machine, and spreading circuits over workers."""

import os
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm
from benchmarks.tools import isolated, random_target, seconds, table, timed, weights

_CIRCUITS = 512


def noisy() -> str:
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    model, rows = qbm.QBM.restricted(1, 1), []
    target, start = qbm.Target.from_density_matrix([[0.7, 0.2], [0.2, 0.3]]), weights(model, 0, 0.6)

    def train(name: str, device: Any, l2: float) -> None:
        options = {"weights": start, "seed": 0, "l2": l2}
        result = qbm.fit(model, target, "variational", device, 2000, 24, **options)
        path = [result.history[i].weights for i in (0, 4, 12)] + [result.weights]
        rows.append([name, l2, *(f"{qbm.qnode(model, target)(w):.4f}" for w in path)])

    train("lightning.qubit", "lightning.qubit", 0)
    for layout, l2 in product([[2, 3, 1, 4, 0], [3, 2, 4, 1, 0]], [0, 0.1]):
        backend = AerSimulator.from_backend(FakeManilaV2(), seed_simulator=0)
        options = {"backend": backend, "seed_transpiler": 0, "initial_layout": layout}
        name = f"FakeManilaV2, visible wire on qubit {layout[0]} and hidden on {layout[1]}"
        train(name, qp.device("qiskit.remote", wires=5, **options), l2)
    return table(["Device", "`l2`", "Start", "Step 4", "Step 12", "Step 24"], rows)


def _lcu_batch() -> list[float]:
    """Median seconds on one worker and on two. They take turns, on the same circuits."""
    from distributed import Client, LocalCluster

    model = qbm.QBM.transverse_ising(1, 1)
    method = qbm.LCU(0.1, spectrum=(0.3, 0.7), synthesis="gates", max_terms=_CIRCUITS, seed=0)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.run(lambda: qp.device("qbm.qubit").name)  # import before the clock starts
        addresses = list(client.nthreads())

        def run(count: int, seed: int) -> float:
            executor = client.get_executor(workers=addresses[:count])
            device = qp.device("qbm.qubit", backend="lightning.qubit", executor=executor)
            loss = qbm.qnode(model, random_target(1), method, device)
            return timed(qbm.estimate_gradient, loss, weights(model, seed, 0.1))[0]

        return list(np.median([[run(1, seed), run(2, seed)] for seed in range(5)], axis=0))


def workers() -> str:
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"):
        one, two = isolated(_lcu_batch)[0]
    return table(
        ["Circuits", "One worker", "Two workers", "Speed-up"],
        [[_CIRCUITS, seconds(one), seconds(two), f"{one / two:.2f}"]],
    )
