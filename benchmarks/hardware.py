"""A noisy model of an IBM machine, and spreading circuits over workers."""

import os
from unittest import mock

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm
from benchmarks.tools import isolated, median_time, random_target, seconds, table, weights


def noisy() -> str:
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    model, rows = qbm.QBM.restricted(1, 1), []
    target, start = qbm.Target.from_density_matrix([[0.7, 0.2], [0.2, 0.3]]), weights(model, 0, 0.6)
    for name, l2 in ("lightning.qubit", 0), ("FakeManilaV2", 0), ("FakeManilaV2", 0.1):
        backend = AerSimulator.from_backend(FakeManilaV2(), seed_simulator=0)
        fake = qp.device("qiskit.remote", wires=5, backend=backend, seed_transpiler=0)
        device = name if name == "lightning.qubit" else fake
        result = qbm.fit(
            model, target, "variational", device, 2000, 24, weights=start, seed=0, l2=l2
        )
        path = [result.history[i].weights for i in (0, 4, 12)] + [result.weights]
        rows.append([name, l2, *(f"{qbm.qnode(model, target)(w):.4f}" for w in path)])
    return table(["Device", "`l2`", "Start", "Step 4", "Step 12", "Step 24"], rows)


def _lcu_batch(count: int) -> tuple[float, int]:
    from distributed import Client, LocalCluster

    model = qbm.QBM.transverse_ising(1, 1)
    method = qbm.LCU(0.1, spectrum=(0.3, 0.7), synthesis="gates", max_terms=128, seed=0)
    cluster = LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        client.run(
            lambda: qp.device("qbm.qubit").name
        )  # the workers import before the clock starts
        device = qp.device("qbm.qubit", backend="lightning.qubit", executor=client.get_executor())
        loss = qbm.qnode(model, random_target(1), method, device)
        thetas = [weights(model, seed, 0.1) for seed in range(3)]
        return median_time(lambda w: qbm.estimate_gradient(loss, w), thetas), device.spent[
            "circuits"
        ] // 3


def workers() -> str:
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1"):
        (one, circuits), (two, _) = (isolated(_lcu_batch, count)[0] for count in (1, 2))
    return table(
        ["Circuits", "One worker", "Two workers", "Speed-up"],
        [[circuits, seconds(one), seconds(two), np.round(one / two, 2)]],
    )
