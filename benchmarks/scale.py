"""Factorised models, past the size of any matrix."""

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm
from benchmarks.tools import OUTSIDE, Skipped, isolated, median_time, seconds, table, timed, weights

STEPS = 100


def _retina(share: float) -> tuple[float, float, float]:
    spikes = np.load(OUTSIDE / "retina160.npz")["spikes"]
    train = spikes[: int(share * len(spikes))]
    test = qbm.Target.from_samples(spikes[int(0.8 * len(spikes)) :])
    figures = []
    for hidden in 0, 8:
        model, target = qbm.QBM.restricted(160, hidden), qbm.Target.from_samples(train)
        elapsed, result = timed(qbm.fit, model, target, "variational", steps=STEPS, seed=0)
        figures.append(float(qbm.qnode(model, test, "variational")(result.weights)) + test.entropy)
    return elapsed, *figures


def retina() -> str:
    if not OUTSIDE.is_dir():
        raise Skipped("the outside data is absent")
    rows = []
    for name, share in ("The first four fifths", 0.8), ("All 283,041 rows", 1.0):
        (elapsed, *figures), memory = isolated(_retina, share)
        scores = [f"{figure:.2f}" if share < 1 else "not held out" for figure in figures]
        rows.append([name, seconds(elapsed), f"{memory:,.0f} MB", *scores])
    header = [
        "Trained on",
        f"{STEPS} steps",
        "Peak memory",
        "Last fifth: independent cells",
        "Last fifth: the bound",
    ]
    return table(header, rows)


def _gradient(family: str, visible: int, count: int, method: str, quantum: bool) -> float:
    rng, model = np.random.default_rng(0), getattr(qbm.QBM, family)(visible, 8)
    if quantum:
        angles = rng.uniform(0, np.pi / 2, (count, visible))
        target = qbm.Target.from_product_states(np.stack([np.cos(angles), np.sin(angles)], axis=-1))
    else:
        target = qbm.Target.from_samples(rng.integers(2, size=(count, visible), dtype=np.uint8))
    gradient = qp.grad(qbm.qnode(model, target, method))
    return median_time(gradient, [weights(model, seed, 0.05) for seed in range(3)])


def growth() -> str:
    rows = []
    for family, visible, count, method, quantum in (
        ("restricted", 160, 100_000, "variational", False),
        ("restricted", 160, 1_000_000, "variational", False),
        ("restricted", 1600, 100_000, "variational", False),
        ("restricted", 160, 100_000, "variational", True),
        ("semi_quantum", 16, 100_000, "exact", False),
    ):
        elapsed, memory = isolated(_gradient, family, visible, count, method, quantum)
        data = f"{count:,} {'product states' if quantum else 'random rows'}"
        rows.append(
            [f"`{family}({visible}, 8)`", method, data, seconds(elapsed), f"{memory:,.0f} MB"]
        )
    return table(["Model", "Method", "Data", "Loss and gradient", "Peak memory"], rows)
