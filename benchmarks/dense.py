"""One loss and gradient, beside the peers and beside one diagonalisation."""

from contextlib import suppress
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

_OURS, _FIT = "`qp.grad` of `qbm.qnode`", "A step of `fit`"
_EIGH, _REAL = "One complex 1024×1024 `eigh`", "Torch, rewritten for a real H"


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


def _through_fit(model: qbm.QBM, steps: int) -> tuple[float, None]:
    """Seconds per step of gradient descent, set-up and the final loss included."""
    options = {
        "steps": steps,
        "optimizer": qp.GradientDescentOptimizer(),
        "weights": weights(model, 0),
    }
    return timed(qbm.fit, model, random_target(len(model.visible)), **options)[0] / steps, None


def _eigh(model: qbm.QBM) -> tuple[float, None]:
    matrices = [_hamiltonian(model, weights(model, seed)) for seed in range(1, 6)]
    return median_time(np.linalg.eigh, matrices), None


def _torch(model: qbm.QBM, real: bool) -> tuple[float, np.ndarray]:
    """Autodiff through eigh. H is built from a sparse table, in ``real`` or complex numbers."""
    import torch

    target = random_target(len(model.visible))
    d = 2 ** len(model.visible)
    size = 2 ** len(model.wires)
    terms = [term.sparse_matrix(model.wires).tocoo() for term in model.terms]
    places = torch.tensor(np.concatenate([t.row * size + t.col for t in terms])).long()
    entries = torch.tensor(np.array([t.data for t in terms]))
    entries = entries.real if real else entries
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


def _column(model: qbm.QBM, repeats: int) -> dict[str, str]:
    """The contenders take turns, so that a slow spell of the machine falls on all of them."""
    contenders = {
        _OURS: (_ours, model, repeats),
        _FIT: (_through_fit, model, repeats + 3),
        _EIGH: (_eigh, heisenberg(6, 4)),
        "Torch": (_torch, model, False),
    }
    if all(word.count("Y") % 2 == 0 for word in spelled(model)):
        contenders[_REAL] = _torch, model, True
    rounds = [{name: isolated(*job) for name, job in contenders.items()} for _ in range(5)]
    rounds[0]["qbmkit"] = isolated(_qbmkit, model)
    cells, ours, expected = {}, 0.0, rounds[0][_OURS][0][1]
    for name, ((_, answer), memory) in rounds[0].items():
        elapsed = float(np.median([found[name][0][0] for found in rounds if name in found]))
        ours, cells[name] = ours or elapsed, f"{seconds(elapsed)}, {memory:,.0f} MB"
        if name == _EIGH:
            cells[name] = f"{seconds(elapsed)}; we take {ours / elapsed:.2g}"
        elif name not in (_OURS, _FIT):
            np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-7)
            cells[name] += f"; {elapsed / ours:,.1f} times ours"
    return cells


def gradients() -> str:
    general, restricted = _column(heisenberg(6, 4), 5), _column(qbm.QBM.restricted(6, 4), 100)
    header = "Fields and XX, YY, ZZ (165 weights)", "`restricted` (64 weights)"
    rows = ([name, general.get(name, "H is complex"), cell] for name, cell in restricted.items())
    return table(["6 visible + 4 hidden", *header], rows)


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


def _refusal(family: str, sizes: tuple[int, int], method: Any) -> list[str]:
    model, target = getattr(qbm.QBM, family)(*sizes), qbm.Target.from_samples(np.eye(sizes[0]))
    shots = None if method == "exact" else 100

    def refused(call: Any) -> None:
        with suppress(qbm.TooLargeError):
            call()
            raise AssertionError(f"{model} was not refused.")

    calls = (
        lambda: qp.grad(qbm.qnode(model, target, method, shots=shots))(weights(model, 0)),
        lambda: qbm.fit(model, target, method, shots=shots),
    )
    return [seconds(timed(refused, call)[0]) for call in calls]


def refusals() -> str:
    cases = [
        ("two_local", (16, 8), "exact"),
        ("restricted", (160, 8), "exact"),
        ("restricted", (160, 8), "variational"),
        ("transverse_ising", (8, 3), "resolvent"),
        ("restricted", (30, 4), "lcu"),
    ]
    rows = [[f"`{f}{sizes}`", m, *isolated(_refusal, f, sizes, m)[0]] for f, sizes, m in cases]
    return table(["Model", "Method", "`qp.grad`", "`fit`"], rows)
