from functools import reduce

import networkx
import numpy as np
import pennylane as qp
import pytest
import reference as ref
from numpy.testing import assert_allclose

import pennylane_qbm as qbm


def test_local():
    assert set(qbm.QBM.local(2, 1).labels) == set(qbm.QBM.two_local(2, 1).labels)
    assert qbm.QBM.local(6, 1, order=3).num_weights == 7 * 3 + 21 * 9 + 35 * 27
    assert qbm.QBM.local(2, 0, order=9).num_weights == 15


def test_on_graph_takes_each_kind_of_graph():
    chain = qbm.QBM.on_graph([(1, 2), (0, 1), (2, 1)], "X", ["ZZ"])
    assert chain.visible == (0, 1, 2) and chain.num_weights == 5
    for graph in networkx.path_graph(3), qp.spin.generate_lattice("chain", [3]):
        assert set(qbm.QBM.on_graph(graph, "X", "ZZ").labels) == set(chain.labels)
    grid = qbm.QBM.on_graph(networkx.grid_2d_graph(2, 2), "", ["XZ"], hidden=[(0, 0)])
    assert grid.hidden == ((0, 0),) and grid.labels[0] == "Z((1, 0)) @ X((0, 0))"


def test_from_hamiltonian():
    hamiltonian = qp.spin.heisenberg("chain", [3], coupling=[1, 2, 3]) + 5 * qp.I(0)
    model = qbm.QBM.from_hamiltonian(hamiltonian, hidden=[1])
    weights = [c.real for word, c in hamiltonian.pauli_rep.items() if word]
    assert (model.visible, model.hidden) == ((0, 2), (1,))
    rebuilt = qbm.Result(model, weights).hamiltonian() + 5 * qp.I(0)
    assert_allclose(qp.matrix(rebuilt, range(3)), qp.matrix(hamiltonian, range(3)))


def test_fermionic_terms_are_what_their_labels_say(tmp_path):
    model, lower = qbm.QBM.fermionic(3, 1), np.array([[0, 1], [0, 0]])
    a = [
        reduce(np.kron, [np.diag([1, -1])] * p + [lower] + [np.eye(2)] * (3 - p)) for p in range(4)
    ]
    terms = dict(zip(model.labels, ref.term_matrices(model), strict=True))
    assert len(terms) == 4 + 6 + 21
    assert_allclose(terms["n(2)"], a[2].T @ a[2])
    assert_allclose(terms["hop(0, 3)"], a[0].T @ a[3] + a[3].T @ a[0])
    assert_allclose(terms["n(1) n(3)"], terms["n(1)"] @ terms["n(3)"])
    scatter = a[0].T @ a[2].T @ a[3] @ a[1]
    assert_allclose(terms["scatter(0, 2; 1, 3)"], scatter + scatter.T)
    qbm.Result(model, np.arange(31.0)).save(tmp_path / "r.json")
    assert qbm.load(tmp_path / "r.json").named_weights["hop(0, 1)"] == 4


def test_labels_read_as_pennylane_prints_and_never_repeat():
    model = qbm.QBM.restricted(2, 1)
    assert model.labels == tuple(map(str, model.terms))
    custom = qbm.QBM([qp.X("a") + 2 * qp.Z("b"), qp.Z("a"), qp.Z("a")], ["a", "b"])
    assert custom.labels == ("X('a') + 2 * Z('b')", "Z('a') [1]", "Z('a') [2]")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qbm.QBM.local(2, 0, order=0), "order must be an integer"),
        (lambda: qbm.QBM.local(40, 0, order=5), "at most 1,000,000"),
        (lambda: qbm.QBM.on_graph([0, 1]), "list of pairs"),
        (lambda: qbm.QBM.on_graph([(0, 0)]), "different wires"),
        (lambda: qbm.QBM.on_graph([(0, 1)], "Q"), "fields must be"),
        (lambda: qbm.QBM.on_graph([(0, 1)], couplings=["Z"]), "couplings must be"),
        (lambda: qbm.QBM.on_graph([(0, 1)], hidden=[5]), r"nodes of the graph; got \[5\]"),
        (lambda: qbm.QBM.from_hamiltonian("ZZ"), "PennyLane operator"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
