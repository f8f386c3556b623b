"""One loss and gradient, beside the peers and beside one diagonalisation."""

from itertools import combinations
from typing import Any

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm
from benchmarks.tools import (
    isolated,
    median_time,
    random_target,
    seconds,
    spelled,
    table,
    timed,
    weights,
)


def heisenberg(visible: int, hidden: int) -> qbm.QBM:
    """X, Y, Z fields, and XX, YY, ZZ on all pairs."""
    wires, paulis = range(visible + hidden), (qp.X, qp.Y, qp.Z)
    terms = [p(i) for i in wires for p in paulis]
    terms += [p(i) @ p(j) for i, j in combinations(wires, 2) for p in paulis]
    return qbm.QBM(terms, wires[:visible], wires[visible:])


def _hamiltonian(model: qbm.QBM, theta: Any) -> np.ndarray:
    return qbm.Result(model, theta).hamiltonian().sparse_matrix(model.wires).toarray()


def _ours(model: qbm.QBM, repeats: int) -> tuple[float, np.ndarray]:
    gradient = qp.grad(qbm.qnode(model, random_target(len(model.visible))))
    first, answer = timed(gradient, weights(model, 0))
    answer = np.r_[gradient.forward, answer]
    later = [weights(model, seed + 1) for seed in range(repeats)]
    return median_time(gradient, later) if later else first, answer


def _through_fit(model: qbm.QBM, steps: int) -> float:
    """Seconds per step of gradient descent, set-up and the final loss included."""
    options = {
        "steps": steps,
        "optimizer": qp.GradientDescentOptimizer(),
        "weights": weights(model, 0),
    }
    return timed(qbm.fit, model, random_target(len(model.visible)), **options)[0] / steps


def _eigh(model: qbm.QBM) -> float:
    matrices = [_hamiltonian(model, weights(model, seed)) for seed in range(1, 6)]
    return median_time(np.linalg.eigh, matrices)


def _torch(model: qbm.QBM) -> tuple[float, np.ndarray]:
    """Autodiff through eigh. H is built from a sparse table, in real numbers where it is real."""
    import torch

    target, d, size = (
        random_target(len(model.visible)),
        2 ** len(model.visible),
        2 ** len(model.wires),
    )
    terms = [term.sparse_matrix(model.wires).tocoo() for term in model.terms]
    places = torch.tensor(np.concatenate([t.row * size + t.col for t in terms])).long()
    entries = torch.tensor(np.array([t.data for t in terms]))
    entries = entries if entries.imag.any() else entries.real
    rho = torch.tensor(target.density_matrix())

    def evaluate(values: Any) -> np.ndarray:
        theta = torch.tensor(np.array(values), requires_grad=True)
        flat = entries.new_zeros(size**2).index_add(0, places, (theta[:, None] * entries).ravel())
        energies, vectors = torch.linalg.eigh(flat.reshape(size, size))
        sigma = (vectors * torch.softmax(-energies, 0)) @ vectors.mH
        mu, u = torch.linalg.eigh(torch.einsum("ahbh->ab", sigma.reshape(d, -1, d, size // d)))
        loss = -(rho.T * ((u * mu.log()) @ u.mH)).sum().real - target.entropy
        loss.backward()
        return np.r_[loss.item(), theta.grad.numpy()]

    answer = evaluate(weights(model, 0))
    return median_time(evaluate, [weights(model, seed) for seed in (1, 2, 3)]), answer


def _qbmkit(model: qbm.QBM) -> tuple[float, np.ndarray]:
    import qbm as kit

    n, rho = len(model.visible), random_target(len(model.visible)).density_matrix()
    machine = kit.VisibleHiddenQBM(n, len(model.hidden), generators=spelled(model))
    machine.theta, loss = np.array(weights(model, 0)), kit.losses.MarginalRelativeEntropy(rho, n)
    list(machine.ham.generators)  # built before the clock starts

    def evaluate() -> np.ndarray:
        state = machine.state()
        return np.r_[loss.value(state), loss.grad(state)]

    return timed(evaluate)


def gradients() -> str:
    columns, eigh = [], isolated(_eigh, heisenberg(6, 4))[0]
    for model, repeats in (heisenberg(6, 4), 5), (qbm.QBM.restricted(6, 4), 50):
        (ours, answer), memory = isolated(_ours, model, repeats)
        step, fit_memory = isolated(_through_fit, model, repeats + 3)
        column = [f"{seconds(ours)}, {memory:,.0f} MB", f"{seconds(step)}, {fit_memory:,.0f} MB"]
        column.append(f"{seconds(eigh)}; we take {ours / eigh:.2g}")
        for peer in _torch, _qbmkit:
            (elapsed, theirs), memory = isolated(peer, model)
            np.testing.assert_allclose(answer, theirs, rtol=0, atol=1e-7)
            column.append(f"{seconds(elapsed)}, {memory:,.0f} MB; {elapsed / ours:,.1f} times ours")
        columns.append(column)
    names = [
        "`qp.grad` of `qbm.qnode`",
        "A step of `fit`",
        "One complex 1024×1024 `eigh`",
        "Torch",
        "qbmkit",
    ]
    header = [
        "6 visible + 4 hidden",
        "Fields and XX, YY, ZZ (165 weights)",
        "`restricted` (64 weights)",
    ]
    return table(header, zip(names, *columns, strict=True))


def _block_eigh() -> float:
    blocks = np.random.default_rng(0).normal(size=(256, 256, 256))
    return median_time(np.linalg.eigh, [blocks] * 2)


def large() -> str:
    (sectors, _), memory = isolated(_ours, qbm.QBM.restricted(8, 8), 3)
    note = (
        f"{sectors / isolated(_block_eigh)[0]:.2g} of a batched `eigh` of 256 real 256×256 blocks"
    )
    rows = [["`restricted(8, 8)`", seconds(sectors), f"{memory:,.0f} MB", note]]
    (twelve, _), memory = isolated(_ours, heisenberg(6, 6), 0)
    rows.append(["Fields and XX, YY, ZZ on 6 + 6", seconds(twelve), f"{memory:,.0f} MB", "one run"])
    return table(["Model", "Loss and gradient", "Peak memory", ""], rows)
