import copy
import pickle

import numpy as np
import pennylane as qp
import pytest
from reference import X, Y, Z

import pennylane_qbm as qbm
from pennylane_qbm.model.qbm import table_of


def spelled(model):
    wire_map = {wire: wire for wire in model.wires}
    return [qp.pauli.pauli_word_to_string(term, wire_map) for term in model.terms]


@pytest.mark.parametrize(
    ("family", "words"),
    [
        ("restricted", "XII ZII IXI IZI IIZ XIZ ZIZ IXZ IZZ"),
        ("classical", "ZII IZI IIZ ZIZ IZZ"),
        ("semi_quantum", "ZII IZI IIX IIY IIZ ZIX ZIY ZIZ IZX IZY IZZ"),
        ("transverse_ising", "XII ZII IXI IZI IIX IIZ ZZI ZIZ IZZ"),
    ],
)
def test_families_keep_their_terms_and_order(family, words):
    model = getattr(qbm.QBM, family)(2, 1)
    assert spelled(model) == words.split()
    assert (model.visible, model.hidden, model.num_weights) == ((0, 1), (2,), len(words.split()))


def test_two_local_has_every_word_on_one_or_two_wires():
    words = spelled(qbm.QBM.two_local(2, 1))
    assert len(set(words)) == len(words) == 3 * 3 + 3 * 9
    assert {word.count("I") for word in words} == {1, 2}


def test_models_are_immutable_values():
    model = qbm.QBM([Z("a"), X("a") @ Z("h")], ["a"], ["h"])
    assert model == pickle.loads(pickle.dumps(model)) == copy.deepcopy(model)
    assert model != qbm.QBM([Z("a"), Y("a") @ Z("h")], ["a"], ["h"])
    assert len({qbm.QBM.restricted(2, 1), qbm.QBM.restricted(2, 1)}) == 1
    with pytest.raises(AttributeError, match="immutable"):
        model.visible = ("b",)


def test_building_a_model_in_a_circuit_queues_nothing():
    with qp.queuing.AnnotatedQueue() as queue:
        qbm.QBM([Z(0), X(0) @ Z(1)], [0], [1])
        assert len(qbm.QBM.restricted(2, 1).terms) == 9
    assert not queue.queue


@pytest.mark.parametrize(
    ("terms", "visible", "hidden", "message"),
    [
        ([1j * Z(0)], [0], [], r"terms\[0\] must be Hermitian"),
        ([Z(0), X(0) @ Z(0)], [0], [], r"terms\[1\] must be Hermitian"),
        ([np.nan * Z(0)], [0], [], "finite"),
        ([qp.RX(0.3, 0)], [0], [], "Hermitian sum of Pauli words"),
        ([Z(0)], [0], [0], "both visible and hidden"),
        ([Z(0) @ Z(5)], [0], [1], r"\[5\], which are neither"),
        ([Z(0)], [0, 0], [], "repeat"),
        ([Z(0)], [], [0], "at least one wire"),
        ([], [0], [], "at least one operator"),
        ([Z(0) - Z(0)], [0], [], "must not be zero"),
        (["Z"], [0], [], "PennyLane operator"),
        (Z(0) + X(0), [0], [], "one operator per weight"),
        ([Z("ab")], "ab", [], r"Try \['ab'\]"),
    ],
)
def test_bad_models(terms, visible, hidden, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qbm.QBM(terms, visible, hidden)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ((0, 1), "num_visible"),
        ((2, -1), "num_hidden"),
        ((2.0, 1), "integer"),
        ((10**9, 1), "at most 10,000 wires"),
        ((5000, 0), "at most 1,000,000 couplings"),
    ],
)
def test_bad_sizes(sizes, message):
    with pytest.raises(ValueError, match=message):
        qbm.QBM.two_local(*sizes)


def test_the_words_of_a_wide_model_have_distinct_hashes():
    """Python's own hash has under 2,000 values for them, which makes a dict quadratic."""
    words = table_of(qbm.QBM.classical(200, 100)).words
    assert len(set(map(hash, words))) > 0.99 * len(words)
