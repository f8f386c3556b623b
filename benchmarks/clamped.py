"""The clamped gradient: its cost, its bias, and training under shots and noise."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pennylane as qp
from scipy.linalg import expm

import pennylane_qbm as qbm
from benchmarks.tools import ising_chain, random_target, table, weights

_SHOTS = 1000


def one_gradient() -> str:
    model, target, rows = qbm.QBM.transverse_ising(2, 1), random_target(2), []
    ways = ("resolvent", "exact"), ("clamped", "exact"), ("clamped", "mixture")
    for method, preparation in ways:
        loss = qbm.qnode(model, target, method, shots=10_000, preparation=preparation, seed=0)
        cost = qbm.cost(loss, start := weights(model, 0))
        error = qbm.estimate_gradient(loss, start).standard_error.max()
        gates, shots = cost.two_qubit_gates / cost.circuits, cost.shots * (error / 0.02) ** 2
        rows.append(
            [method, preparation, cost.wires, cost.circuits, f"{gates:.0f}", f"{shots:.1e}"]
        )
    header = ["Method", "Preparation", "Wires", "Circuits", "CNOTs a circuit"]
    return table([*header, "Shots for a standard error of 0.02"], rows)


def bias() -> str:
    """Each problem is trained from one start by both gradients, within the same bound."""
    rows = []
    for family, visible in product(["transverse_ising", "two_local"], [2, 3]):
        model, found = getattr(qbm.QBM, family)(visible, 1), []
        for seed in range(5):
            target, start = _random_state(visible, seed), np.array(weights(model, seed))
            slopes = [qbm.qnode(model, target, m) for m in ("exact", "clamped", qbm.Clamped(0.1))]
            exact, strong, weak = (qbm.estimate_gradient(f, start).value for f in slopes)
            clamped = qbm.fit(model, target, "clamped", weights=start, steps=100)
            same, onward = (
                qbm.fit(model, target, weights=w, max_weight=2.5).loss
                for w in (start, clamped.weights)
            )
            end = clamped.relative_entropy
            found.append(
                [abs(strong - exact).max(), abs(weak - exact).max(), end - same, end - onward]
            )
        cells = zip(np.median(found, axis=0), np.max(found, axis=0), strict=True)
        rows.append([f"`{family}({visible}, 1)`", *(f"{a:.3f} ({b:.3f})" for a, b in cells)])
    header = [
        "Model",
        "Bias at strength 0.9",
        "Bias at 0.1",
        "Final loss less the exact gradient's",
    ]
    return table([*header, "What the exact gradient then gains"], rows)


def _random_state(wires: int, seed: int) -> qbm.Target:
    """A complex state of rank 1 to 5, or as much as fits."""
    factor = np.random.default_rng([wires, seed]).normal(size=(2**wires, 1 + seed, 2)) @ [1, 1j]
    return qbm.Target.from_density_matrix(factor @ factor.conj().T / np.linalg.norm(factor) ** 2)


def _parity_state() -> qbm.Target:
    """Three wires that favour even strings, in a transverse field."""
    logs = np.log([0.02 if i.bit_count() % 2 else 0.23 for i in range(8)])
    rho = expm(np.diag(logs) - sum(qp.matrix(qp.X(i), range(3)) for i in range(3)) / 2)
    return qbm.Target.from_density_matrix(rho / rho.trace())


def hidden_wire() -> str:
    model, target = qbm.QBM.transverse_ising(3, 1), _parity_state()
    fits = [qbm.fit(model, target, "clamped", shots=_SHOTS, seed=seed) for seed in range(10)]
    ends = np.array([result.relative_entropy for result in fits])
    row = [
        f"{qbm.fit(qbm.QBM.transverse_ising(3, 0), target).loss:.3f}",
        f"{np.median(ends):.3f}",
        f"{ends.max():.3f}",
        f"{(ends < 0.05).sum()} of {len(ends)}",
        f"{np.median([len(result.history) for result in fits]):.0f}",
    ]
    return table(["No hidden wire", "Median", "Worst", "Under 0.05", "Median steps"], [row])


def _on_machine(
    fake: str, qubits: range, model: qbm.QBM, target: qbm.Target, **fit: Any
) -> list[Any]:
    """Train on a simulated IBM machine. Losses are given above their least possible value."""
    from qiskit_ibm_runtime import fake_provider

    from benchmarks.fake_ibm import Machine

    machine, loss = Machine(getattr(fake_provider, fake)(), qubits), fit.get("loss")
    device = qp.device("qbm.qubit", backend=machine.device())
    with warnings.catch_warnings():  # early steps may pass through states that shots do not resolve
        warnings.simplefilter("ignore", qbm.AccuracyWarning)
        result = qbm.fit(model, target, "clamped", device, _SHOTS, **fit)
    spent, routed = device.spent, np.mean(machine.routed)
    own = qbm.qnode(model, target, "clamped", device, 8 * _SHOTS, "mixture", loss=loss)
    visible_only = qbm.QBM.transverse_ising(len(model.visible), 0)
    losses = (
        qbm.fit(visible_only, target, loss=loss, restarts=5, seed=0).loss,
        qbm.qnode(model, target, loss=loss)(result.weights),
        own(result.weights),
    )
    least = target.entropy if loss else 0.0
    row = [*(f"{value - least:.3f}" for value in losses), len(result.history)]
    return [*row, f"{spent['circuits']:,}", f"{spent['shots']:.1e}", f"{routed:.0f}"]


def _machine_table(rows: list[list[Any]]) -> str:
    header = ["Run", "No hidden wire", "Trained weights", "The machine's own state", "Steps"]
    return table([*header, "Circuits", "Shots", "Routed two-qubit gates a circuit"], rows)


def noisy_hidden_wire() -> str:
    model, mixture = qbm.QBM.transverse_ising(3, 1), qbm.Mixture(0.02, max_circuits=8)
    job = "FakeManilaV2", range(4), model, _parity_state()
    return _machine_table(
        [
            [f"Seed {seed}", *_on_machine(*job, preparation=mixture, steps=60, seed=seed)]
            for seed in range(3)
        ]
    )


def six_noisy_wires() -> str:
    spins = np.array(list(product([1, -1], repeat=4))).T
    odds = np.exp(1.2 * spins[1] * spins[2] * (spins[0] + spins[3]))  # two overlapping parities
    model, target = qbm.QBM.transverse_ising(4, 2), qbm.Target.from_probabilities(odds / odds.sum())
    options = {"loss": "likelihood", "steps": 22, "seed": 0}
    sampled, rows = qbm.Mixture(max_circuits=12), []
    for name, preparation in ("all eigenvectors", "mixture"), ("12 eigenvectors", sampled):
        with warnings.catch_warnings(action="ignore", category=qbm.AccuracyWarning):
            result = qbm.fit(
                model, target, "clamped", None, _SHOTS, preparation=preparation, **options
            )
        losses = -result.score(), result.loss
        ends = [f"{value - target.entropy:.3f}" for value in losses]
        rows.append([f"No noise, {name}", "", *ends, len(result.history), "", "", ""])

    job = "FakeMarrakesh", range(10, 16), model, target
    for run in 1, 2:
        rows.append([f"Noisy, run {run}", *_on_machine(*job, preparation=sampled, **options)])
    best = qbm.fit(model, target, loss="likelihood", max_weight=2.5, restarts=5, seed=0).weights
    found = _on_machine(*job, loss="likelihood", preparation=sampled, weights=best, steps=0)
    return _machine_table([*rows, ["Noisy, at the exact method's weights", *found]])


def tuned_on_device() -> str:
    model, rows = qbm.QBM.transverse_ising(2, 1), []
    target = qbm.Target.from_density_matrix(ising_chain(2).density_matrix())
    exact = qbm.fit(model, target, seed=0).loss
    for place in "device", "simulator":
        device = qp.device("qbm.qubit", backend="lightning.qubit", seed=0)
        shallow = qbm.Shallow(layers=2, tune_on=place)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The variational Gibbs state was poor")
            result = qbm.fit(
                model, target, "clamped", device, _SHOTS, 12, seed=0, preparation=shallow
            )
        losses = qbm.qnode(model, target)(result.history[0].weights), result.relative_entropy, exact
        rows.append([place, *(f"{value:.3f}" for value in losses), f"{device.spent['circuits']:,}"])
    return table(["Tuned on", "Start", "After 12 steps", "Exact method", "Circuits"], rows)
