import os

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_array_equal

import pennylane_qbm as qbm

MODEL = qbm.QBM.restricted(2, 1)
TARGET = qbm.Target.from_density_matrix(ref.random_state(2, 0))


def fail_at(index, error):
    def callback(step):
        if step.index == index:
            raise error

    return callback


@pytest.mark.parametrize("restarts", [1, 2])
@pytest.mark.parametrize("optimizer", ["adam", "lbfgs", "natural", qp.MomentumOptimizer(0.1)])
def test_a_resumed_run_equals_an_uninterrupted_one(optimizer, restarts, tmp_path):
    options = {"steps": 8, "optimizer": optimizer, "seed": 0, "restarts": restarts}
    whole, path = qbm.fit(MODEL, TARGET, **options), tmp_path / "run.json"
    cut = qbm.fit(MODEL, TARGET, checkpoint=path, callback=fail_at(3, KeyboardInterrupt), **options)
    assert (cut.status, len(cut.history)) == ("interrupted", 4)
    assert cut.loss == pytest.approx(qbm.qnode(MODEL, TARGET)(cut.weights))
    assert_array_equal(qbm.load(path).weights, cut.weights)
    seen = []
    resumed = qbm.fit(MODEL, TARGET, checkpoint=path, callback=seen.append, **options)
    assert seen[0].index == 4
    assert_array_equal(resumed.weights, whole.weights)
    assert [step.loss for step in resumed.history] == [step.loss for step in whole.history]


def test_resuming_on_a_device_pays_only_for_new_steps(tmp_path):
    def train(steps, checkpoint, **budget):
        device = qp.device("qbm.qubit", backend="lightning.qubit", **budget)
        options = {"steps": steps, "optimizer": "adam", "seed": 0, "checkpoint": checkpoint}
        return qbm.fit(MODEL, TARGET, "variational", device, **options), device.spent["circuits"]

    whole, spent = train(6, None)
    with pytest.raises(qbm.BudgetError) as caught:
        train(5, tmp_path / "run.json", max_circuits=8)
    partial = caught.value.result
    assert (len(partial.history), partial.loss, partial.status) == (4, None, "unfinished")
    assert "4 steps done so far" in caught.value.__notes__[0] and "not measured" in repr(partial)
    resumed, more = train(6, tmp_path / "run.json")
    assert_array_equal(resumed.weights, whole.weights)
    assert more == spent - 8


def test_a_device_run_is_saved_at_every_step(tmp_path):
    path, lengths = tmp_path / "run.json", []
    options = {"shots": 20, "checkpoint": path, "loss_every": 2}
    first = qbm.fit(
        MODEL,
        TARGET,
        "variational",
        steps=3,
        callback=lambda _: lengths.append(len(qbm.load(path).history)),
        **options,
    )
    assert lengths == [1, 2, 3]
    more = qbm.fit(MODEL, TARGET, "variational", steps=5, **options)  # even without a seed
    for old, new in zip(first.history, more.history, strict=False):
        assert old.loss == new.loss
        assert_array_equal(old.weights, new.weights)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "run.json"
    qbm.fit(MODEL, TARGET, steps=2, seed=0, checkpoint=path)
    before = path.read_bytes()

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full") as caught:
        qbm.fit(MODEL, TARGET, steps=5, seed=0, checkpoint=path)
    assert path.read_bytes() == before and os.listdir(tmp_path) == ["run.json"]
    assert len(caught.value.result.history) >= 3


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"target": qbm.Target.from_samples(["00"])}, "target"),
        ({"model": qbm.QBM.transverse_ising(2, 1)}, "model"),
        ({"optimizer": "adam"}, "optimizer"),
        ({"l2": 0.1}, "l2"),
        ({"weights": np.ones(9)}, "weights"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(change, name, tmp_path):
    options = {"model": MODEL, "target": TARGET, "steps": 2, "checkpoint": tmp_path / "run.json"}
    qbm.fit(**options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=f"different {name}"):
        qbm.fit(**{**options, **change})
    assert options["checkpoint"].read_bytes() == before


def test_other_files_are_never_overwritten(tmp_path):
    path = tmp_path / "precious"
    qbm.Result(MODEL, np.zeros(9)).save(path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        qbm.fit(MODEL, TARGET, checkpoint=path)
    path.write_text("0,1\n")
    with pytest.raises(ValueError, match="not valid JSON"):
        qbm.fit(MODEL, TARGET, checkpoint=path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        qbm.fit(MODEL, TARGET, checkpoint=tmp_path / "absent" / "run.json")


def own_preparation(angle):
    return lambda weights, model, work_wires: qp.RY(angle, model.wires[0])


@pytest.mark.parametrize(
    ("first", "second"),
    [("exact", own_preparation(0.1)), (own_preparation(0.1), own_preparation(0.2))],
)
def test_another_preparation_is_refused(first, second, tmp_path):
    options = {"method": "variational", "shots": 10, "steps": 1, "checkpoint": tmp_path / "r.json"}
    qbm.fit(MODEL, TARGET, preparation=first, **options)
    qbm.fit(MODEL, TARGET, preparation=first, **options)
    with pytest.raises(ValueError, match="different preparation"):
        qbm.fit(MODEL, TARGET, preparation=second, **options)


def test_a_circuit_target_with_another_hyperparameter_is_refused(tmp_path):
    def target(rotation):
        return qbm.Target.from_circuit(
            lambda: qp.BasicEntanglerLayers([[0.3, 0.7]], [0, 1], rotation=rotation), [0, 1]
        )

    qbm.fit(MODEL, target(qp.RX), steps=1, checkpoint=tmp_path / "r.json")
    with pytest.raises(ValueError, match="different target"):
        qbm.fit(MODEL, target(qp.RY), steps=1, checkpoint=tmp_path / "r.json")


@pytest.mark.parametrize("shots", [(None, 100), (100, None)])
def test_shots_may_come_and_go(shots, tmp_path):
    options = {"method": "variational", "seed": 0, "checkpoint": tmp_path / "r.json"}
    first, seen = qbm.fit(MODEL, TARGET, shots=shots[0], steps=3, **options), []
    qbm.fit(MODEL, TARGET, shots=shots[1], steps=5, callback=seen.append, **options)
    assert [step.index for step in seen] == [3, 4]
    assert_array_equal(seen[0].weights, first.weights)
    again = qbm.fit(MODEL, TARGET, shots=shots[1], steps=6, callback=seen.append, **options)
    assert seen[-1].index == 5 and len(seen) == 3 and len(again.history) == 6


@pytest.mark.parametrize(
    "options",
    [
        {"batch_size": 8},
        {"batch_size": 8, "optimizer": qp.AdamOptimizer(0.1), "l1": 0.01},
        {"validation": 0.3, "loss": "likelihood"},
        {"validation": 0.3, "batch_size": 8, "loss_every": 2},
    ],
    ids="-".join,
)
def test_batches_and_validation_resume_exactly(options, tmp_path):
    target = qbm.Target.from_counts({"00": 40, "01": 10, "10": 15, "11": 35})
    options, path = {"steps": 8, "seed": 0, **options}, tmp_path / "run.json"
    whole = qbm.fit(MODEL, target, **options)
    qbm.fit(MODEL, target, checkpoint=path, callback=fail_at(3, KeyboardInterrupt), **options)
    resumed = qbm.fit(MODEL, target, checkpoint=path, **options)
    assert_array_equal(resumed.weights, whole.weights)
    assert resumed.validation_loss == whole.validation_loss == qbm.load(path).validation_loss
    with pytest.raises(ValueError, match="different loss"):
        qbm.fit(MODEL, target, checkpoint=path, **{**options, "loss": qbm.Likelihood([0])})
