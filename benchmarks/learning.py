"""Learning from data: what each loss costs, and how well it does on data that it has not seen."""

import time
from itertools import combinations, product
from typing import Any

import numpy as np
import pennylane as qp

import pennylane_qbm as qbm
from benchmarks.tools import isolated, outside, seconds, table, timed, weights


def _step_time(model: qbm.QBM, target: Any, loss: Any, steps: int) -> float:
    """The median time between two steps of gradient descent, which leaves the set-up out."""
    times: list[float] = []
    options = {"optimizer": qp.GradientDescentOptimizer(1e-3), "weights": weights(model, 0, 0.1)}
    options["callback"] = lambda _: times.append(time.perf_counter())
    qbm.fit(model, target, steps=steps, loss=loss, **options)
    return float(np.median(np.diff(times)))


def _distance(sigma: Any, rho: Any) -> Any:
    return qp.math.real(qp.math.sum((sigma - rho) * qp.math.conj(sigma - rho)))


def losses() -> str:
    rows = []
    for family, visible, hidden, steps in (
        ("transverse_ising", 6, 3, 8),
        ("two_local", 6, 2, 15),
        ("transverse_ising", 9, 0, 8),
        ("restricted", 6, 4, 60),
        ("semi_quantum", 10, 8, 30),
    ):
        model = getattr(qbm.QBM, family)(visible, hidden)
        data = qbm.Target.from_samples(np.random.default_rng(0).integers(2, size=(5000, visible)))
        contenders = [
            (data, None),
            (data, "likelihood"),
            (data, qbm.Likelihood(range(visible - 1))),
            (None, qp.sum(*(qp.Z(i) @ qp.Z(i + 1) for i in range(visible - 1)))),
            (data, _distance),
        ]
        rounds = [[_step_time(model, *job, steps) for job in contenders] for _ in range(5)]
        base, *others = np.median(rounds, axis=0)
        ratios = [f"{other / base:.2f}" for other in others]
        rows.append([f"`{family}({visible}, {hidden})`", seconds(base), *ratios])
    header = ["Likelihood", "Conditional likelihood", "Energy", "A squared distance"]
    return table(["Model", "Relative entropy", *header], rows)


def ions() -> str:
    data = outside("ions10.npz")
    outcomes, axes = data["outcomes"][:, :6], data["axes"][data["setting"], :6]
    train, test = (
        qbm.Target.from_measurements(outcomes[chosen], axes[chosen])
        for chosen in (data["setting"] < 400, data["setting"] >= 400)
    )
    rows = []
    for name, model in (
        ("two_local(6, 0)", qbm.QBM.two_local(6, 0)),
        ("two_local(6, 2)", qbm.QBM.two_local(6, 2)),
        ("local(6, 1, order=3)", qbm.QBM.local(6, 1, order=3)),
    ):

        def search(model: qbm.QBM = model) -> tuple[float, qbm.Result]:
            options = {"loss": "likelihood", "seed": 0, "steps": 200}
            penalty = min(
                (1e-4, 1e-3, 1e-2),
                key=lambda l2: (
                    qbm.fit(model, train, l2=l2, validation=0.2, **options).validation_loss
                ),
            )
            return penalty, qbm.fit(model, train, l2=penalty, **options)

        elapsed, (penalty, result) = timed(search)
        rows.append([f"`{name}`", f"{penalty:g}", f"{result.score(test):.4f}", seconds(elapsed)])
    return table(
        ["Model", "`l2`", "Held-out log-likelihood per shot", "Time for all four fits"], rows
    )


def modes(wires: int, count: int, seed: int) -> qbm.Target:
    """Equal modes at random bit strings. Each bit differs from its mode's with probability 0.1."""
    centres = np.random.default_rng(seed).integers(2, size=(count, 1, wires))
    flips = (centres != list(product((0, 1), repeat=wires))).sum(axis=2)
    return qbm.Target.from_probabilities((0.1**flips * 0.9 ** (wires - flips)).mean(axis=0))


def multimodal() -> str:
    wires, rows = range(10), []
    ising = [*map(qp.Z, wires), *(qp.Z(i) @ qp.Z(j) for i, j in combinations(wires, 2))]
    classical = qbm.QBM(ising, wires)
    quantum = qbm.QBM([*ising, qp.sum(*map(qp.X, wires))], wires)
    for seed in range(3):
        target = modes(len(wires), 8, seed)
        plain = qbm.fit(classical, target)
        options = {"weights": [*plain.weights, 0.5], "steps": 40}
        found = plain, *(qbm.fit(quantum, target, loss=s, **options) for s in (None, "likelihood"))
        rows.append([seed, *(f"{-result.score() - target.entropy:.3f}" for result in found)])
    header = ["Classical", "With the field, by relative entropy", "With the field, by likelihood"]
    return table(["Data set", *header], rows)


def ghz() -> str:
    pure = np.array([1, 0, 0, 0, 0, 0, 0, 1]) / np.sqrt(2)
    rho, ideal = 0.9 * np.outer(pure, pure) + 0.1 * np.eye(8) / 8, qbm.Target.from_states(pure)
    model, bases = qbm.QBM.local(3, 0, order=3), list(map("".join, product("XYZ", repeat=3)))
    source, rows = qbm.fit(model, qbm.Target.from_density_matrix(rho), tolerance=1e-9), []
    for shots in 500, 5000:
        rng = np.random.default_rng(0)
        outcomes = np.vstack([source.sample(shots, rng, basis=basis) for basis in bases])
        target = qbm.Target.from_measurements(outcomes, np.repeat(bases, shots))
        result = qbm.fit(model, target, loss="likelihood", seed=0, steps=200)
        found = result.bootstrap(lambda trained: trained.fidelity(ideal), 50, seed=0)
        fidelities = f"{found.value:.4f} ± {found.standard_error:.4f}", f"{pure @ rho @ pure:.4f}"
        rows.append([f"{shots:,}", *fidelities])
    return table(["Shots in each of 27 bases", "Recovered fidelity", "True fidelity"], rows)


def digits() -> str:
    from sklearn.datasets import load_digits
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold, cross_validate

    from pennylane_qbm.sklearn import QBMClassifier

    pixels, labels = load_digits(return_X_y=True)
    folds, rows = StratifiedKFold(5, shuffle=True, random_state=0), []
    for name, classifier in (
        ("`LogisticRegression`", LogisticRegression(max_iter=1000)),
        ("`QBMClassifier`", QBMClassifier(random_state=0)),
    ):
        found = cross_validate(classifier, pixels > 7, labels, cv=folds)
        accuracy = (
            f"{found['test_score'].mean():.3f} ± {found['test_score'].std(ddof=1) / 5**0.5:.3f}"
        )
        rows.append([name, accuracy, seconds(found["fit_time"].mean())])
    return table(["Classifier, with its defaults", "Accuracy", "Time for one fit"], rows)


def _wide_likelihood() -> tuple[float, float]:
    spikes = outside("retina160.npz")["spikes"]
    train, test = map(qbm.Target.from_samples, np.split(spikes, [int(0.8 * len(spikes))]))
    model = qbm.QBM.restricted(160, 8)
    elapsed, result = timed(qbm.fit, model, train, loss="likelihood", steps=100, seed=0)
    return elapsed, -result.score(test)


def wide_likelihood() -> str:
    (elapsed, score), memory = isolated(_wide_likelihood)
    header = ["100 steps", "Peak memory", "Last fifth: nats per row"]
    return table(header, [[seconds(elapsed), f"{memory:,.0f} MB", f"{score:.2f}"]])
