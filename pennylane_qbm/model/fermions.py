"""Terms that conserve the number of fermions, as Pauli words by the Jordan–Wigner map."""

from itertools import combinations, combinations_with_replacement
from typing import Any

import pennylane as qp

from pennylane_qbm.model.pauli import Sentence, Word


def count(n: int) -> int:
    """The number of terms on n modes."""
    pairs = n * (n - 1) // 2
    return n + pairs + pairs * (pairs + 1) // 2


def terms(n: int) -> dict[str, Sentence]:
    """Each term under its label: numbers, hoppings, and then interactions."""
    pairs, up, down = list(combinations(range(n), 2)), qp.FermiC, qp.FermiA
    found = {f"n({p})": up(p) * down(p) for p in range(n)}
    found |= {f"hop({p}, {q})": up(p) * down(q) + up(q) * down(p) for p, q in pairs}
    for (p, q), (r, s) in combinations_with_replacement(pairs, 2):
        scatter = up(p) * up(q) * down(s) * down(r)
        if (p, q) == (r, s):
            found[f"n({p}) n({q})"] = scatter
        else:
            found[f"scatter({p}, {q}; {r}, {s})"] = scatter + scatter.adjoint()
    return {label: _to_words(term, n) for label, term in found.items()}


def _to_words(term: Any, n: int) -> Sentence:
    pairs = qp.jordan_wigner(term, ps=True).items()
    return tuple(sorted((Word.of(word, n), float(c.real)) for word, c in pairs if abs(c) > 1e-12))
