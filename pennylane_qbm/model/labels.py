"""Readable names for terms."""

from collections import Counter
from collections.abc import Hashable, Sequence

from pennylane_qbm.model.pauli import Sentence

_SPELLED = 3  # the most words of a term that its label spells out


def term_labels(sentences: Sequence[Sentence], wires: Sequence[Hashable]) -> tuple[str, ...]:
    """Each term as PennyLane would print it. Terms that read alike get their index as well."""
    labels = [_label(sentence, wires) for sentence in sentences]
    times = Counter(labels)
    return tuple(text if times[text] == 1 else f"{text} [{k}]" for k, text in enumerate(labels))


def _label(sentence: Sentence, wires: Sequence[Hashable]) -> str:
    in_wire_order = sorted(sentence, key=lambda pair: list(pair[0].letters(len(wires))))
    parts = []
    for word, coefficient in in_wire_order[:_SPELLED]:
        factors = [f"{p}({wires[i]!r})" for i, p in word.letters(len(wires)).items()]
        text = " @ ".join(factors) or "I"
        parts.append(text if coefficient == 1 else f"{coefficient:g} * {text}")
    return " + ".join(parts if len(sentence) <= _SPELLED else [*parts, "..."])
