"""Whole training runs: against qbmkit, between optimizers, and between losses."""

from typing import Any

import numpy as np

import pennylane_qbm as qbm
from benchmarks.tools import ising_chain, isolated, seconds, spelled, table, timed
from pennylane_qbm.data.generated import bars_and_stripes

GOAL = 1e-8


def _to_goal(
    model: qbm.QBM, rho: np.ndarray, optimizer: str, goal: float
) -> tuple[float, int, float]:
    """Everything from the raw density matrix on is timed."""

    def train() -> qbm.Result:
        options = {"optimizer": optimizer, "seed": 0, "steps": 5000, "tolerance": 0}
        target = qbm.Target.from_density_matrix(rho)
        return qbm.fit(model, target, callback=lambda step: step.loss < goal, **options)

    elapsed, result = timed(train)
    return elapsed, len(result.history), min(result.loss, result.history[-1].loss)


def _qbmkit(rho: np.ndarray, setting: str, rate: float, start: Any) -> tuple[float, int, float]:
    """The loop inside ``learn_state``, which itself cannot stop at a loss."""
    import qbm as kit

    words = spelled(qbm.QBM.two_local(6, 0))
    optimizer = (
        kit.optim.Adam(rate) if setting == "Adam" else kit.optim.NaturalGradient(lr=rate, reg=1e-6)
    )

    def train() -> Any:
        machine, loss = kit.FullyVisibleQBM(generators=words), kit.losses.RelativeEntropy(rho)
        machine.theta = start
        steps = 500 if setting == "Adam" else 25
        return kit.fit(
            machine, loss, optimizer, steps, stop=lambda s, _: not GOAL < loss.value(s) < 1e3
        )

    elapsed, history = timed(train)
    return elapsed, len(history), history.final_loss


def _qbmkit_settings(rho: np.ndarray, start: np.ndarray) -> list[tuple[str, float, int, float]]:
    settings = [("natural gradient", rate) for rate in (0.7, 0.85, 1.0)]
    settings += [("Adam", rate) for rate in (0.05, 0.15, 0.3)]
    return [(f"{name}, rate {rate}", *_qbmkit(rho, name, rate, start)) for name, rate in settings]


def peer() -> str:
    model, rho = qbm.QBM.two_local(6, 0), ising_chain(6).density_matrix()
    start = qbm.fit(model, qbm.Target.from_density_matrix(rho), steps=0).weights
    runs = [isolated(_to_goal, model, rho, "lbfgs", GOAL) for _ in range(2)]
    theirs, their_memory = isolated(_qbmkit_settings, rho, start)
    runs += [isolated(_to_goal, model, rho, "lbfgs", GOAL) for _ in range(3)]
    (ours, steps, loss), memory = sorted(runs)[2]
    assert loss < GOAL
    rows = [["`fit`, defaults", steps, seconds(ours), "1", f"{memory:,.0f} MB"]]
    for name, elapsed, steps, loss in theirs:
        ratio = f"{elapsed / ours:.0f}" if loss < GOAL else f"ended at {loss:.1g}"
        rows.append([f"qbmkit, {name}", steps, seconds(elapsed), ratio, f"{their_memory:,.0f} MB"])
    return table(["", "Steps", "Time", "Times ours", "Peak memory"], rows)


def optimizers() -> str:
    hidden = qbm.QBM.transverse_ising(3, 2)
    teacher = qbm.Result(hidden, 0.6 * np.random.default_rng(0).normal(size=hidden.num_weights))
    problems = [
        ("Ising chain, `two_local(6, 0)`, to 1e-8", qbm.QBM.two_local(6, 0), ising_chain(6), GOAL),
        ("A random `transverse_ising(3, 2)`, to 1e-7", hidden, teacher, 1e-7),
    ]
    rows = []
    for name, model, source, goal in problems:
        runs = [
            _to_goal(model, source.density_matrix(), o, goal) for o in ("lbfgs", "natural", "adam")
        ]
        cells = [
            f"{n:,} steps, {seconds(t)}" + f" (ended at {s:.1g})" * (s > goal) for t, n, s in runs
        ]
        rows.append([name, *cells])
    return table(["", "L-BFGS", "Natural gradient", "Adam"], rows)


def bounds() -> str:
    sites = [[np.cos(angle / 2), np.sin(angle / 2)] for angle in (0.3, 2.2)]
    mixture = qbm.Target.from_product_states([[site] * 4 for site in sites])
    rows = []
    for name, target, hidden in (
        ("2×2 bars and stripes, 3 hidden", bars_and_stripes(), 3),
        ("Equal mixture of RY(0.3) and RY(2.2) on 4 wires, 1 hidden", mixture, 1),
    ):
        runs = (
            (0, "exact"),
            (hidden, qbm.Variational(False)),
            (hidden, "variational"),
            (hidden, "exact"),
        )
        options = {"seed": 0, "restarts": 5, "max_weight": 4}
        found = [qbm.fit(qbm.QBM.restricted(4, h), target, method, **options) for h, method in runs]
        rows.append([name, *(f"{result.relative_entropy:.5f}" for result in found)])
    return table(["", "No hidden units", "Paper's bound", "Per-item bound", "Exact gradient"], rows)
