"""Terms as visible words times commuting hidden operators, as the variational bound needs."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
import scipy.sparse

from pennylane_qbm._checks import require_memory
from pennylane_qbm.model import clifford
from pennylane_qbm.model.pauli import IDENTITY, Sentence, Word, dense, signs, to_operator
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.numerics.arrays import log_2cosh

_ONE: Sentence = ((IDENTITY, 1.0),)


class Split:
    """H = Σ_uv couplings[u, v] · visible_words[v] ⊗ operators[u]. Operator 0 is the identity."""

    def __init__(self, model: QBM) -> None:
        self.num_hidden = len(model.hidden)
        visible: dict[Word, int] = {}
        hidden, first_term = {_ONE: 0}, dict[Sentence, int]()
        entries = []
        for k, sentence in enumerate(table_of(model).sentences):
            for word, pairs in _by_visible_word(sentence, self.num_hidden).items():
                scale = pairs[0][1]
                operator = tuple((h, c / scale) for h, c in pairs)
                first_term.setdefault(operator, k)
                u = hidden.setdefault(operator, len(hidden))
                entries.append((scale, u, visible.setdefault(word, len(visible)), k))
        _require_commuting(model, first_term)
        self.visible_words, self.operators = list(visible), list(hidden)
        scales, u_index, v_index, terms = map(np.array, zip(*entries, strict=True))
        self._matrix = scipy.sparse.csr_array(
            (scales, (u_index * len(visible) + v_index, terms)),
            shape=(len(hidden) * len(visible), model.num_weights),
        )
        self._transpose = self._matrix.T.tocsr()

    def couplings(self, weights: np.ndarray) -> np.ndarray:
        """The coefficient of each product, of shape (operators, visible words)."""
        return (self._matrix @ weights).reshape(len(self.operators), -1)

    def to_terms(self, products: np.ndarray) -> np.ndarray:
        """Each term's value, from the value of each product."""
        return self._transpose @ products.ravel()

    def partition(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log Tr e^(−Σ_u fields[u] h_u), and each ⟨h_u⟩, for each column of ``fields``."""
        if self._independent:
            idle = (self.num_hidden - len(fields) + 1) * np.log(2)
            means = -np.tanh(fields)
            means[0] = 1
            return log_2cosh(fields[1:]).sum(axis=0) - fields[0] + idle, means
        logs = self._eigenvalues @ -fields
        top = logs.max(axis=0)
        alpha = np.exp(logs - top)
        total = alpha.sum(axis=0)
        return top + np.log(total), self._eigenvalues.T @ (alpha / total)

    @property
    def width(self) -> int:
        """How many numbers ``partition`` holds per column."""
        return len(self.operators) if self._independent else 1 << self.num_hidden

    @cached_property
    def _independent(self) -> bool:
        words = [operator[0][0] for operator in self.operators[1:]]
        single = all(len(operator) == 1 for operator in self.operators)
        return single and clifford.diagonalise(words, self.num_hidden)[1] == len(words)

    @cached_property
    def _eigenvalues(self) -> np.ndarray:
        """The eigenvalue of each operator on each of their common eigenvectors."""
        n, what = self.num_hidden, "The spectrum of the hidden operators"
        words = list({word: None for operator in self.operators for word, _ in operator})
        if not all(a.commutes(b) for a, b in combinations(words, 2)):
            require_memory(what, 16 * (len(self.operators) + 4) << 2 * n, "Use fewer hidden wires.")
            return _common_eigenvalues([dense(operator, n) for operator in self.operators])
        require_memory(what, 8 * (len(words) + 256) << n, "Use fewer hidden wires.")
        gates = clifford.diagonalise(words, n)[0]
        images = {word: clifford.conjugate(word, gates) for word in words}
        values = {w: sign * signs(np.arange(1 << n), im.z) for w, (im, sign) in images.items()}
        return np.array([sum(c * values[w] for w, c in operator) for operator in self.operators]).T


@lru_cache(maxsize=16)
def split_of(model: QBM) -> Split:
    """The model's split, found once. Raises ValueError if its hidden operators do not commute."""
    return Split(model)


def _by_visible_word(sentence: Sentence, num_hidden: int) -> dict[Word, list[tuple[Word, float]]]:
    groups: dict[Word, list[tuple[Word, float]]] = {}
    for word, coefficient in sentence:
        visible, hidden = word.split(num_hidden)
        groups.setdefault(visible, []).append((hidden, coefficient))
    return groups


def _require_commuting(model: QBM, first_term: dict[Sentence, int]) -> None:
    for (a, j), (b, k) in combinations(first_term.items(), 2):
        if all(p.commutes(q) for p, _ in a for q, _ in b):
            continue
        left, right = (to_operator(operator, model.hidden).pauli_rep for operator in (a, b))
        if any(abs(c) > 1e-12 for c in left.commutator(right).values()):
            raise ValueError(
                "The variational bound needs hidden operators that commute, but those in "
                f"terms[{j}] = {model.terms[j]} and terms[{k}] = {model.terms[k]} do not. Train "
                'the relative entropy with method="exact", "resolvent" or "lcu".'
            )


def _common_eigenvalues(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Refine one basis, matrix by matrix, within the spaces that are still degenerate."""
    spaces = [np.eye(len(matrices[0]), dtype=complex)]
    for matrix in matrices:
        refined = []
        for space in spaces:
            values, vectors = np.linalg.eigh(space.conj().T @ matrix @ space)
            cuts = np.flatnonzero(np.diff(values) > 1e-9 * abs(matrix).max()) + 1
            refined += np.split(space @ vectors, cuts, axis=1)
        spaces = refined
    basis = np.hstack(spaces)
    return np.array([np.vecdot(basis.T, (matrix @ basis).T).real for matrix in matrices]).T
