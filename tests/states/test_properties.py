import tempfile
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
import reference as ref
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pennylane_qbm as qbm
from pennylane_qbm.model.qbm import table_of

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
labels = st.one_of(
    st.integers(), st.text(max_size=3), st.tuples(st.text(max_size=2), st.integers())
)


@st.composite
def problems(draw, hidden_letters="IXYZ"):
    """Few words, so that symmetries are common; some share a weight."""
    visible, hidden = draw(st.integers(1, 3)), draw(st.integers(0, 2))
    parts = [st.sampled_from("IXYZ")] * visible + [st.sampled_from(hidden_letters)] * hidden
    word = st.tuples(*parts).map(lambda letters: qp.pauli.string_to_pauli_word("".join(letters)))
    term = st.one_of(word, st.builds(lambda a, b: a + 0.3 * b, word, word))
    terms = draw(st.lists(term, min_size=1, max_size=6))
    model = qbm.QBM(terms, range(visible), range(visible, visible + hidden))
    # Rounded, since the reference, SciPy's logm, overflows on entries near 1e-308.
    weights = np.array([draw(st.floats(-0.8, 0.8)) for _ in terms]).round(12)
    rho = ref.random_state(visible, draw(st.integers(0, 99)), draw(st.integers(1, 4)))
    return model, weights, qbm.Target.from_density_matrix(rho)


@quick
@given(problems())
def test_the_loss_is_never_negative(problem):
    model, weights, target = problem
    assert qbm.qnode(model, target)(20 * weights) >= -1e-12


@quick
@given(problems("IZ") | problems("IY"))
def test_the_bounds_are_ordered(problem):
    model, weights, target = problem
    methods = "exact", "variational", qbm.Variational(per_item=False)
    loss, per_item, papers = (qbm.qnode(model, target, method)(3 * weights) for method in methods)
    assert loss <= per_item + 1e-9 and per_item <= papers + 1e-9


@settings(quick, max_examples=100)
@given(problems())
def test_sectors_equal_the_dense_result(problem):
    model, weights, target = problem
    gradient = qp.grad(qbm.qnode(model, target))
    dense = ref.relative_entropy(model, target.density_matrix())
    assert_allclose(gradient(qp.numpy.array(weights)), ref.derivative(dense, weights), atol=1e-7)
    assert gradient.forward == pytest.approx(dense(weights), abs=1e-9)


def relabelled(model, names):
    wire_map = dict(zip(model.wires, names, strict=False))
    terms = [term.map_wires(wire_map) for term in model.terms]
    return qbm.QBM(terms, map(wire_map.get, model.visible), map(wire_map.get, model.hidden[::-1]))


@quick
@given(problems(), st.permutations([0, 1, 2, 3, "a", "b"]))
def test_labels_do_not_matter(problem, names):
    model, weights, target = problem
    first, second = (qbm.qnode(m, target)(weights) for m in (model, relabelled(model, names)))
    assert first == pytest.approx(second, abs=1e-10)


@quick
@given(problems(), st.lists(labels, min_size=5, max_size=5, unique=True), st.data())
def test_saving_keeps_every_bit(problem, names, data):
    layers = np.split(np.arange(len(problem[0].wires)), [len(problem[0].visible)])
    model = qbm.model.qbm.from_sentences(
        table_of(problem[0]).sentences, *(tuple(names[i] for i in layer) for layer in layers)
    )
    weights = np.array(
        [data.draw(st.floats(allow_nan=False, allow_infinity=False)) for _ in problem[1]]
    )
    with tempfile.TemporaryDirectory() as folder:
        qbm.Result(model, weights, loss=weights[0]).save(Path(folder) / "r.json")
        loaded = qbm.load(Path(folder) / "r.json")
    assert loaded.model == model and loaded.loss == weights[0]
    assert loaded.weights.tobytes() == weights.tobytes()
