"""The gate-level subroutines: how they converge, and what they cost."""

import numpy as np
import pennylane as qp
from scipy.linalg import block_diag, expm

import pennylane_qbm as qbm
from benchmarks.tools import DOCS, ising_chain, seconds, table, timed, weights

SPIN = qbm.QBM.restricted(1, 0)


def _readout_error(readout: object, shots: int) -> float:
    """The median error of a gradient entry over random weights."""
    target, errors = qbm.Target.from_samples(["0"]), []
    loss = qbm.qnode(SPIN, target, qbm.Variational(readout=readout), shots=shots, seed=0)
    for theta in (weights(SPIN, seed, 0.7) for seed in range(30)):
        errors += [
            qbm.estimate_gradient(loss, theta).value - qp.grad(qbm.qnode(SPIN, target))(theta)
        ]
    return float(np.median(np.abs(errors)))


def _evolution_error(time: float, copies: int) -> float:
    theta, precision = [0.6, 0.8], 2 * time**2 / (copies - 0.5)
    evolution = qbm.SampledEvolution(
        qbm.GibbsState(theta, SPIN), time, ["s"], "c", "w", precision=precision
    )
    tape = qp.tape.QuantumScript([qp.H("c"), evolution], [qp.density_matrix(["c", "s"])])
    ideal = block_diag(np.eye(2), expm(1j * time * qbm.Result(SPIN, theta).density_matrix()))[
        :, ::2
    ].sum(1)
    difference = qp.execute([tape], qp.device("qbm.qubit"))[0] - np.outer(ideal, ideal.conj()) / 2
    return float(abs(np.linalg.eigvalsh(difference)).sum() / 2)


def convergence() -> str:
    import matplotlib.pyplot as plt

    sizes, repeats = 2 ** np.arange(3, 9), 15
    queries, copies = repeats * (2 * sizes - 1), 2 ** np.arange(4, 9)
    readouts = [qbm.AmplitudeEstimation(2.001 * np.pi / size) for size in sizes]
    curves = [
        (0, "Amplitude estimation", queries, [_readout_error(r, repeats) for r in readouts]),
        (0, "Sampling", queries, [_readout_error("hadamard", int(n)) for n in queries]),
        *(
            (1, f"Copies, t = {t}", copies, [_evolution_error(t, n) for n in copies])
            for t in (0.5, 1, 2)
        ),
    ]
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    rows = []
    for panel, name, x, errors in curves:
        slope = np.polyfit(np.log(x), np.log(errors), 1)[0]
        axes[panel].loglog(x, errors, "o-", label=f"{name}: slope {slope:.2f}")
        rows.append([name, f"{slope:.2f}", f"{errors[-1]:.1e} at {x[-1]:,}"])
    axes[0].set(xlabel="state preparations per entry", ylabel="median error", title="Readout")
    axes[1].set(
        xlabel="copies of the state", ylabel="trace distance", title="Sample-based evolution"
    )
    for axis in axes:
        axis.legend(frameon=False, fontsize=8, loc="lower left")
        axis.xaxis.set_minor_formatter("")
    figure.savefig(DOCS / "figures" / "convergence.png", dpi=110)
    return table(["", "Fitted exponent", "Error at the most queries"], rows)


def preparations() -> str:
    chain, rows = ising_chain(4), []
    truth = qbm.Target.from_density_matrix(chain.density_matrix())
    for name in "exact", "shallow", "qsp":
        cost = qbm.cost(
            qbm.qnode(chain.model, truth, "variational", "lightning.qubit", None, name),
            chain.weights,
        )
        device = qp.device("qbm.qubit", backend="lightning.qubit")
        state = qbm.GibbsState(chain.weights, chain.model, name)
        [sigma] = qp.execute(
            [qp.tape.QuantumScript([state], [qp.density_matrix(range(4))])], device
        )
        fidelity = chain.fidelity(qbm.Target.from_density_matrix(sigma))
        gates = cost.two_qubit_gates // cost.circuits
        rows.append(
            [
                f'`"{name}"`',
                cost.wires,
                f"{gates:,}",
                f"{fidelity:.4f}",
                f"{device.spent['circuits'] - 1:,}",
            ]
        )
    return table(["Preparation", "Wires", "CNOTs", "Fidelity", "Circuits for tuning"], rows)


def resources() -> str:
    model, rows = qbm.QBM.restricted(8, 4), []
    target = qbm.Target.from_circuit(lambda: [qp.H(i) for i in range(8)], range(8))
    gates = {"spectrum": (2e-3, 8e-3), "synthesis": "gates"}
    for name, method in (
        ("Variational", qbm.Variational()),
        ("Variational, amplitude estimation", qbm.Variational(readout=qbm.AmplitudeEstimation())),
        ("Resolvent", qbm.Resolvent(**gates)),
        ("LCU", qbm.LCU(**gates)),
    ):
        elapsed, cost = timed(
            qbm.cost, qbm.qnode(model, target, method, preparation="qsp"), weights(model, 0, 0.03)
        )
        rows.append(
            [
                name,
                cost.wires,
                f"{cost.circuits:,}",
                f"{cost.two_qubit_gates:.1e}",
                seconds(elapsed),
            ]
        )
    return table(["Method", "Wires", "Circuits", "CNOTs in all", "Time to count"], rows)
