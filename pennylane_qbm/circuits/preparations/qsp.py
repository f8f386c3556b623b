"""Gibbs states from signal processing (Theorem 11 of arXiv:1905.09902)."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_qbm import _checks
from pennylane_qbm.circuits.blocks.block import Block
from pennylane_qbm.circuits.blocks.primitives import primitives
from pennylane_qbm.circuits.blocks.signal import Amplification, SignalProcessing, walk
from pennylane_qbm.circuits.preparations.base import Bench, Preparation, Wires
from pennylane_qbm.model.bounds import log_partition_floor, one_norm
from pennylane_qbm.model.pauli import IDENTITY, Sentence, Word, to_operator
from pennylane_qbm.model.qbm import QBM, table_of
from pennylane_qbm.numerics.chebyshev import decay


@dataclass(frozen=True)
class QSP(Preparation):
    """``preparation="qsp"``: e^(−H/2) on Bell pairs, as a polynomial of a block encoding of H.

    The result is amplified, so nothing is post-selected and nothing is diagonalised. With
    λ the 1-norm of the coefficients and N = 2^wires, the depth grows as √(N e^λ / Z).

    Args:
        precision: Bounds the error of any observable of norm 1, and so twice the trace distance
            to e^(−H)/Z. The branch in which amplification fails is included.
        min_partition: A lower bound on Z. By default, a mean-field bound from the terms.

    >>> @qp.qnode(qp.device("lightning.qubit"), diff_method=None)
    ... def magnetisation(weights):
    ...     qbm.GibbsState(weights, qbm.QBM.classical(1, 0), qbm.QSP(precision=1e-4))
    ...     return qp.expval(qp.Z(0))
    >>> print(f"{magnetisation([0.5]):.3f}")  # -tanh(0.5)
    -0.462
    """

    precision: float = 1e-3
    _: KW_ONLY
    min_partition: float | None = None
    note = "The Gibbs state was built from gates. Only polynomial angles were found classically."

    def __post_init__(self) -> None:
        _checks.precision(self.precision)
        if self.min_partition is not None:
            _checks.positive("min_partition", self.min_partition)

    def num_work_wires(self, model: QBM) -> int:
        return len(model.wires) + 1 + _index_size(len(table_of(model).words))

    def for_other_weights(self) -> "QSP":
        return replace(self, min_partition=None)

    def operations(
        self, weights: np.ndarray, model: QBM, wires: Wires, bench: Bench
    ) -> list[Operator]:
        n, hamiltonian = len(model.wires), table_of(model).hamiltonian(weights)
        pairs = zip(wires[:n], wires[n : 2 * n], strict=True)
        bell = [gate for pair in pairs for gate in (qp.H(pair[0]), qp.CNOT(pair))]
        reach = one_norm(hamiltonian)
        if reach <= self.precision / 4:  # the maximally mixed state is near enough
            return bell
        signal, *index = flags = wires[2 * n : 2 * n + 1 + _index_size(len(hamiltonian))]
        amplitude = np.exp((self._log_partition(weights, model, reach) - n * np.log(2) - reach) / 2)
        if amplitude < 1e-100:
            raise ValueError(
                f'preparation="qsp" would need over 10^100 rounds, since the weights sum to '
                f'{reach:.4g} in size. Use smaller weights, or preparation="shallow".'
            )
        polynomial = decay(reach / 2, amplitude * self.precision / 8)
        step = walk(_encoding(hamiltonian, wires[:n], index, signal), index, [signal])
        once = Block("e^(-H/2)", [*bell, SignalProcessing(polynomial, step, signal)])
        least = polynomial.scale * amplitude * (1 - self.precision / 8)
        return [Amplification(once, flags, least, 3 * self.precision / 8)]

    def _log_partition(self, weights: np.ndarray, model: QBM, reach: float) -> float:
        """A lower bound on log Z, without the identity's part of H."""
        table, n = table_of(model), len(model.wires)
        if self.min_partition is None:
            return log_partition_floor(table.hamiltonian(weights), n)
        offset = (table.matrix @ weights)[[word == IDENTITY for word in table.words]].sum()
        given = np.log(self.min_partition) + offset
        most = (n - 1) * np.log(2) + np.logaddexp(reach, -reach)
        if given > most + 1e-9:
            raise ValueError(
                f"min_partition must be a lower bound on Z, which is at most "
                f"{np.exp(most - offset):.4g} at these weights; got {self.min_partition}."
            )
        return float(given)


def _index_size(count: int) -> int:
    return max(1, (count - 1).bit_length())


def _encoding(
    hamiltonian: Sentence, wires: Wires, index: Wires, control: Hashable
) -> list[Operator]:
    """H/λ, controlled: ``qp.PrepSelPrep`` in its parts, so that all weights share one selection."""
    coefficients = np.zeros(1 << len(index))
    coefficients[: len(hamiltonian)] = [c for _, c in hamiltonian]
    prepare = qp.MottonenStatePreparation(
        np.sqrt(abs(coefficients) / abs(coefficients).sum()), index
    )
    select = [_selection(tuple(word for word, _ in hamiltonian), (*wires,), (*index,), control)]
    if (coefficients < 0).any():
        signs = np.r_[np.ones(len(coefficients)), np.where(coefficients < 0, -1, 1)]
        select.append(qp.DiagonalQubitUnitary(signs, [control, *index]))
    return [prepare, *select, qp.adjoint(prepare)]


@lru_cache(maxsize=16)
def _selection(words: tuple[Word, ...], wires: Wires, index: Wires, control: Hashable) -> Operator:
    select = qp.Select([to_operator(((word, 1.0),), wires) for word in words], index, partial=True)
    return Block("Select", primitives([qp.ctrl(select, control)]))
