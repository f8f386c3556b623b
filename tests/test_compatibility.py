"""Programs and files made with a release keep working.

The files in ``fixtures/0.1.0`` were written by that release. Never write them again.
"""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pennylane_qbm as qbm
from pennylane_qbm import cli, device

RELEASED = Path(__file__).parent / "fixtures" / "0.1.0"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
MODEL = qbm.QBM.restricted(2, 1)


def bell_pair():
    qp.RY(1.0, 0)
    qp.CNOT([0, 1])


# Each checkpoint holds the first 3 steps of one of these calls to fit.
RUNS = {
    "exact": {
        "target": qbm.Target.from_counts({"00": 40, "01": 10, "10": 15, "11": 35}),
        "restarts": 2,
        "l2": 0.01,
    },
    "shots": {
        "target": qbm.Target.from_samples(["00", "11", "11"]),
        "method": "variational",
        "shots": 100,
        "max_weight": 3,
    },
    "circuit": {
        "target": qbm.Target.from_circuit(bell_pair, [0, 1]),
        "method": "variational",
        "device": "lightning.qubit",
        "optimizer": qp.MomentumOptimizer(0.1),
    },
    "bases": {
        "target": qbm.Target.from_measurements(["00", "01", "11", "10"], ["XX", "ZZ", "ZZ", "XX"]),
        "method": "variational",
        "optimizer": "adam",
    },
    "tomography": {
        "model": qbm.QBM.two_local(1, 1),
        "target": qbm.Target.from_measurements(list("01010001"), list("XXYYZZZZ")),
        "weights": np.linspace(-0.4, 0.5, 15),
    },
}


def parameters(function):
    """Each parameter's name, kind and default, as text."""
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in found
    ]


def public(name):
    root = device if name.startswith("QBMDevice") else qbm
    return reduce(getattr, name.split("."), root)


def flags():
    """Each command's flags, with their defaults and choices."""
    [commands] = cli._parser()._subparsers._group_actions
    return {
        f"{name} {flag}": [action.default, list(action.choices or ())]
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def test_released_names_remain():
    assert set(INTERFACE["exports"]) <= set(qbm.__all__)
    for name in INTERFACE["attributes"]:
        public(name)


@pytest.mark.parametrize("name", INTERFACE["signatures"])
def test_released_calls_keep_their_meaning(name):
    released, current = INTERFACE["signatures"][name], parameters(public(name))
    positional = [entry for entry in released if entry[1] != "KEYWORD_ONLY"]
    assert current[: len(positional)] == positional
    assert all(entry in current for entry in released)
    assert all(entry[2] != "required" for entry in current if entry not in released)


def test_released_flags_remain():
    current = flags()
    for flag, (default, choices) in INTERFACE["flags"].items():
        assert current[flag][0] == default and set(choices) <= set(current[flag][1])


def test_a_released_model_opens():
    result = qbm.load(RELEASED / "model.json")
    assert result.model == MODEL and result.status == "converged" and result.history
    assert_allclose(result.probabilities(), [0.4, 0.1, 0.15, 0.35], atol=1e-5)


@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_resumes(name, tmp_path):
    path = shutil.copy(RELEASED / f"checkpoint-{name}.json", tmp_path)
    saved, seen, options = qbm.load(path), [], {"model": MODEL, "seed": 0, **RUNS[name]}
    resumed = qbm.fit(steps=6, checkpoint=path, callback=seen.append, **options)
    assert seen[0].index == 3 and len(resumed.history) == 6
    if "shots" in options:  # the noise of the saved steps cannot be drawn again, so it was replayed
        assert_array_equal(resumed.history[2].standard_error, saved.history[2].standard_error)
    else:
        assert_allclose(resumed.weights, qbm.fit(steps=6, **options).weights, atol=1e-9)
    assert any(np.allclose(step.weights, saved.weights, atol=1e-9) for step in seen)


def test_a_released_checkpoint_refuses_another_preparation(tmp_path):
    path = shutil.copy(RELEASED / "checkpoint-shots.json", tmp_path)
    with pytest.raises(ValueError, match="different preparation"):
        qbm.fit(MODEL, seed=0, checkpoint=path, preparation="qsp", **RUNS["shots"])
