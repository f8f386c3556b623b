"""Held-out data, minibatches and the l1 penalty."""

from itertools import product

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.data import sampling
from pennylane_qbm.data.target import source_of

TEACHER = qbm.Result(qbm.QBM.classical(6, 1), np.random.default_rng(0).normal(size=13) / 2)
FEW, FRESH = (qbm.Target.from_samples(TEACHER.sample(n, seed)) for n, seed in ((60, 0), (2000, 1)))


def test_early_stopping_returns_the_best_weights_and_beats_overfitting():
    model, options = qbm.QBM.classical(6, 8), {"loss": "likelihood", "seed": 0, "steps": 200}
    stopped = qbm.fit(model, FEW, validation=FRESH, **options)
    curve = [step.validation_loss for step in stopped.history]
    assert stopped.status == "stopped early" and stopped.validation_loss == min(curve) < curve[-1]
    assert stopped.score(FRESH) == pytest.approx(-stopped.validation_loss)
    assert stopped.score() == pytest.approx(-stopped.loss)
    assert stopped.score(FRESH) > qbm.fit(model, FEW, **options).score(FRESH) + 0.5


def test_restarts_all_run_and_are_compared_on_the_validation_data():
    seen, options = [], {"loss": "likelihood", "seed": 0, "validation": FRESH, "restarts": 3}
    result = qbm.fit(qbm.QBM.classical(6, 8), FEW, callback=seen.append, **options)
    assert sum(step.index == 0 for step in seen) == 3
    assert result.validation_loss == min(step.validation_loss for step in seen)


def test_a_share_of_rows_is_held_out():
    kept, held = sampling.hold_out(source_of(FRESH), 0.25, np.random.default_rng(0))
    assert (kept.counts.sum(), held.counts.sum()) == (1500, 500)
    assert_allclose(
        0.75 * kept.probabilities() + 0.25 * held.probabilities(), FRESH.probabilities()
    )


def test_random_settings_are_held_out_whole_and_a_tomography_keeps_all_of_its():
    rng = np.random.default_rng(0)
    settings = rng.integers(3, size=(40, 8))
    shadow = qbm.Target.from_measurements(
        rng.integers(2, size=(400, 8)), settings.repeat(10, axis=0)
    )
    kept, held = (
        {tuple(row) for row in part.shots.bases}
        for part in sampling.hold_out(source_of(shadow), 0.2, rng)
    )
    assert (len(kept), len(held)) == (32, 8) and not kept & held
    bases = list(map("".join, product("XYZ", repeat=3)))
    full = qbm.Target.from_measurements(
        *ref.measure(ref.random_state(3, 0), bases, 100, rng), project=True
    )
    assert qbm.fit(qbm.QBM.two_local(3, 1), full, validation=0.3, seed=0).validation_loss > 0


def test_validation_on_a_device_is_scored_when_asked():
    model, target = qbm.QBM.classical(1, 0), qbm.Target.from_counts({"0": 30, "1": 10})
    options = {"steps": 3, "loss_every": 2, "weights": [1.0], "optimizer": "adam"}
    result = qbm.fit(model, target, "variational", "lightning.qubit", validation=target, **options)
    assert [step.validation_loss is None for step in result.history] == [False, True, False]
    assert result.validation_loss == pytest.approx(result.relative_entropy, abs=1e-6)


@pytest.mark.parametrize(("method", "loss"), [("exact", "likelihood"), ("variational", None)])
def test_minibatches_reach_the_optimum(method, loss):
    options = {"method": method, "loss": loss, "seed": 0}
    batched = qbm.fit(TEACHER.model, FRESH, batch_size=64, **options)
    assert batched.loss == pytest.approx(qbm.fit(TEACHER.model, FRESH, **options).loss, abs=2e-3)
    assert np.std([step.loss for step in batched.history[-50:]]) > 0.02  # each saw a batch


@pytest.mark.parametrize("optimizer", ["lbfgs", "natural", "adam"])
def test_l1_gives_exact_zeros_and_meets_the_conditions_of_its_optimum(optimizer):
    model, strength = qbm.QBM.two_local(2, 0), 0.08
    rho = ref.random_state(2, 0)
    target = qbm.Target.from_density_matrix(rho)
    weights = qbm.fit(model, target, l1=strength, optimizer=optimizer, seed=0).weights
    slopes, kept = ref.derivative(ref.relative_entropy(model, rho), weights), weights != 0
    assert 0 < kept.sum() < len(kept) and abs(slopes[~kept]).max() <= strength
    assert_allclose(slopes[kept], -strength * np.sign(weights[kept]), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"validation": qbm.Target.from_samples(["0"])},
            "validation must have one wire per.*6; got 1",
        ),
        ({"validation": 1.5}, "validation.*below 1"),
        ({"validation": 1e-4}, "leave data on both sides"),
        ({"validation": 0.2, "target": qbm.Target.from_states(np.eye(64)[0])}, "made of samples"),
        ({"batch_size": 0}, "batch_size must be an integer"),
        ({"batch_size": 8, "method": qbm.Variational(False)}, "a mean over rows"),
        ({"batch_size": 8, "optimizer": "lbfgs"}, "noiseless"),
        ({"batch_size": 8, "tolerance": 0.1}, "tolerance cannot be tested"),
        ({"l1": -1}, "l1 must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        qbm.fit(**{"model": TEACHER.model, "target": FEW, **options})
