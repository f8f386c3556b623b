"""Different things never share a hash, a memo or a digest."""

import os
import subprocess
import sys

import numpy as np
import pennylane as qp
import pytest
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.circuits.blocks.block import Block
from pennylane_qbm.data.target import digest_of
from pennylane_qbm.estimators.exact import Classical
from pennylane_qbm.estimators.plan import Plan
from pennylane_qbm.losses.measurement import LossMP
from pennylane_qbm.runtime.counting import GateCounter

TARGET = qbm.Target.from_samples(["0"])


def field(strength, wire=0):
    return qbm.QBM([strength * qp.Z(wire)], [wire])


def magnetisation(model, *preparation):
    return qp.tape.QuantumScript([qbm.GibbsState([0.3], model, *preparation)], [qp.expval(qp.Z(0))])


@pytest.mark.parametrize("cache", [False, True])
@pytest.mark.parametrize("device", ["qbm.qubit", "default.qubit"])
def test_coefficients_that_python_hashes_alike(device, cache):
    tapes = [magnetisation(field(strength)) for strength in (-1.0, -2.0)]
    assert_allclose(qp.execute(tapes, qp.device(device), cache=cache), np.tanh([0.3, 0.6]))


@pytest.mark.parametrize(
    "build",
    [
        lambda x: qbm.GibbsState([0.3], field(1, x), work_wires=["w"]),
        lambda x: qbm.GibbsState([0.3], qbm.QBM([qp.Z(61 * (x + 2))], range(62))),
        lambda x: Block("Settings", [qp.X(0)], float(x)),
        lambda x: Block("Wires", [qp.X(x)], wires=[-1, -2]),
        lambda x: Block("Digits", [qp.DiagonalQubitUnitary(np.exp([0, 1j + 1e-10j * x]), 0)]),
        lambda x: Block("Nested", [qp.adjoint(qbm.GibbsState([0.3], field(float(x))))]),
        lambda x: LossMP(qbm.variational_bound(TARGET).loss, [x]),
    ],
)
def test_hashes_follow_the_content(build):
    assert build(-1).hash == build(-1).hash != build(-2).hash


def test_a_preparation_is_not_taken_for_one_that_had_its_address():
    def turned(angle):
        return lambda weights, model, work_wires: qp.RY(angle, 0)

    hashes = {magnetisation(field(1), turned(angle)).hash for angle in range(20)}
    assert len(hashes) == 20


def test_the_gate_counter_tells_models_apart():
    models = [qbm.QBM([strength * qp.Z(0), qp.X(0)], [0]) for strength in (-1.0, -2.0)]
    states = [qbm.GibbsState([2.0, 0.1], model, "qsp") for model in models]
    apart = [GateCounter()([state]) for state in states]
    assert apart[0] < apart[1] and GateCounter()(states) == sum(apart)


def test_a_plan_is_reused_only_for_the_same_circuit():
    first, same, other = (Plan(magnetisation(field(x)), Classical(), None) for x in (-1, -1, -2))
    assert same.claim(first) is first and other.claim(first) is other


TARGETS = """
import pennylane as qp
import pennylane_qbm as qbm
from pennylane_qbm.data.target import digest_of

def layers(gate):
    return qp.BasicEntanglerLayers([[0.7]], [0], rotation=gate)

def trotterized(gate):
    return qp.trotterize(lambda time, wires: gate(time, wires))(0.7, wires=[0])

builders = [layers, lambda gate: qp.adjoint(layers(gate)), trotterized]
pairs = [
    [qbm.Target.from_circuit(lambda: build(gate), [0]) for gate in (qp.RX, qp.RY)]
    for build in builders
]
digests = [digest_of(target) for pair in pairs for target in pair]
"""


def test_circuit_targets_differ_by_their_hyperparameters_in_every_process():
    exec(TARGETS, here := {})
    model, cache = qbm.QBM([qp.X(0)], [0]), {}
    for (about_x, about_y), sign in zip(here["pairs"], [1, -1, 1], strict=True):
        assert digest_of(about_x) != digest_of(about_y)
        losses = [qbm.qnode(model, t).update(cache=cache)([1.0]) for t in (about_x, about_y)]
        assert losses[1] - losses[0] == pytest.approx(sign * np.sin(0.7))
    command = [sys.executable, "-c", TARGETS + "print(*digests)"]
    there = subprocess.check_output(command, text=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert there.split() == here["digests"]
