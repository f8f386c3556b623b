"""A model as JSON: its wires, its terms and their labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from pennylane_qbm import _checks
from pennylane_qbm.model.bulk import in_bulk
from pennylane_qbm.model.pauli import Sentence, Word
from pennylane_qbm.model.qbm import QBM, check_layers, from_sentences, given_names, table_of


@in_bulk()
def encode_model(model: QBM) -> dict[str, Any]:
    """Each term is a list of [coefficient, letters, positions among visible + hidden]."""
    n = len(model.wires)
    terms = [
        [[c, "".join((letters := word.letters(n)).values()), list(letters)] for word, c in sentence]
        for sentence in table_of(model).sentences
    ]
    layers = {name: list(map(_encode_wire, getattr(model, name))) for name in ("visible", "hidden")}
    names = given_names(model)
    return {**layers, "terms": terms} | ({"labels": list(names)} if names else {})


@in_bulk()
def decode_model(entry: dict[str, Any]) -> QBM:
    """The inverse of ``encode_model``."""
    visible, hidden = check_layers(*(map(_decode_wire, entry[k]) for k in ("visible", "hidden")))
    n = len(visible) + len(hidden)
    terms, names = [_decode_term(term, n) for term in entry["terms"]], entry.get("labels")
    if names is not None and len(set(map(str, names))) != len(terms):
        raise ValueError(f"It is damaged: its {len(terms)} terms need as many distinct labels.")
    return from_sentences(terms, visible, hidden, names and tuple(map(str, names)))


def _decode_term(term: Any, n: int) -> Sentence:
    words = []
    for coefficient, letters, positions in term:
        spelled = dict(zip(positions, letters, strict=True))
        valid = all(i in range(n) and p in ("X", "Y", "Z") for i, p in spelled.items())
        is_nonzero = coefficient == 1 or _checks.real("A coefficient", coefficient)
        if not valid or len(spelled) < len(letters) or not is_nonzero:
            raise ValueError(f"It is damaged: {term!r:.80} is not a term on {n} wires.")
        words.append((Word.of(spelled, n), float(coefficient)))
    return tuple(sorted(dict(words).items()) if len(words) > 1 else words)


def _encode_wire(wire: Hashable) -> Any:
    if isinstance(wire, tuple):
        return [_encode_wire(part) for part in wire]
    if isinstance(wire, np.generic):
        return wire.item()
    if wire is None or isinstance(wire, str | int | float):
        return wire
    raise ValueError(
        f"To be saved, a wire label must be a string, a number or a tuple of them; got {wire!r}. "
        "Keep result.weights, and wrap them in a relabelled model with qbm.Result(model, weights)."
    )


def _decode_wire(wire: Any) -> Hashable:
    return tuple(map(_decode_wire, wire)) if isinstance(wire, list) else wire
