"""The variational bound and its gradient from circuits (Lemmas 2 and 3 of arXiv:1905.09902)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks
from pennylane_qbm.circuits.experiment import Experiment, Registers
from pennylane_qbm.circuits.gibbs import GibbsState, place, weights_of
from pennylane_qbm.circuits.readouts.words import Direct, Hadamard, Readout, Subject
from pennylane_qbm.circuits.target import prepare_target
from pennylane_qbm.data.sources import Source
from pennylane_qbm.data.target import Target, known_entropy
from pennylane_qbm.data.tomography import Expectations
from pennylane_qbm.estimators.base import LossEstimator
from pennylane_qbm.estimators.transform import gradient_transform
from pennylane_qbm.losses.bound import VariationalBound
from pennylane_qbm.losses.data_term import DataTerm
from pennylane_qbm.losses.hidden import split_of
from pennylane_qbm.model.pauli import IDENTITY, Word
from pennylane_qbm.model.qbm import QBM, from_sentences, table_of
from pennylane_qbm.numerics.quadrature import temperature_nodes

_READOUTS = {"direct": Direct(), "hadamard": Hadamard()}
_CLASSICAL_DATA = "The target's expectation values were computed classically."
_CLASSICAL_HIDDEN = "The hidden units' weights α(h|x) were computed classically."


@dataclass(frozen=True)
class Variational(LossEstimator):
    """Train on :func:`variational_bound`. The hidden operators must commute.

    Args:
        per_item: One hidden distribution per data item. False gives the paper's looser bound.
        readout: ``"direct"`` (one circuit per commuting group), ``"hadamard"`` (one Hadamard test
            per word) or an :class:`AmplitudeEstimation`.
        hidden: Where the hidden units' expectations come from: a ``"classical"`` sum, or a Gibbs
            state of each item's effective hidden Hamiltonian on the ``"device"``, which is
            Algorithm 1 of arXiv:1905.09902.
    """

    per_item: bool = True
    readout: str | Readout = "direct"
    hidden: str = "classical"
    losses = (VariationalBound,)

    def __post_init__(self) -> None:
        _checks.one_of("per_item", self.per_item, (True, False))
        _checks.one_of("hidden", self.hidden, ("classical", "device"))
        if not isinstance(self.readout, Readout):
            _checks.one_of("readout, unless it is an AmplitudeEstimation,", self.readout, _READOUTS)

    @classmethod
    def for_loss(cls, loss: VariationalBound) -> "Variational":
        return cls(loss.per_item is not False)

    def settle(self, loss: VariationalBound) -> VariationalBound:
        return replace(loss, per_item=self.per_item)

    @property
    def needs_circuits(self) -> bool:
        return self != Variational(self.per_item)

    @property
    def is_stochastic(self) -> bool:
        return isinstance(self.readout, Readout)  # amplitude estimation rounds to its grid

    @property
    def needs_first_round(self) -> bool:
        return self.hidden == "device"

    def gradient(
        self, state: GibbsState, loss: VariationalBound, wanted: Sequence[int], shots: int | None
    ) -> Experiment:
        model, weights, survey = state.model, weights_of(state), _Survey()
        table = table_of(model)
        data = self._data(model, loss, survey)
        means = survey.gibbs(state, table.words_of(wanted))
        on_device = self.hidden == "device" and len(split_of(model).operators) > 1
        hidden = self._hidden(state, loss, survey) if on_device else None

        def finish(totals: np.ndarray) -> np.ndarray:
            term = data(totals)
            clamped = term.gradient(hidden(totals)) if hidden else term(weights).gradient()
            return clamped - table.transpose @ means(totals)

        measured = loss.source.circuit is not None
        gain = table.norms.max() * (1 + on_device + measured * (1 + table.norms @ abs(weights)))
        notes = [state.preparation.note]
        if not measured:
            notes.append(_CLASSICAL_DATA)
        if model.hidden and not on_device:
            notes.append(_CLASSICAL_HIDDEN)
        return survey.experiment(self._readout, gain, shots, finish, notes)

    def value(self, state: GibbsState, loss: VariationalBound, shots: int | None) -> Experiment:
        """Uses log Z = n log 2 − ∫₀¹ ⟨H⟩_β dβ, since a device cannot report Z."""
        model, weights, survey = state.model, weights_of(state), _Survey()
        data, coefficients = self._data(model, loss, survey), table_of(model).matrix @ weights
        reach = float(table_of(model).norms @ abs(weights))
        tolerance = 0.01 * reach / np.sqrt(shots) if shots else 1e-7
        integrand = [
            (share, survey.gibbs(state, table_of(model).words, beta * weights))
            for beta, share in zip(*temperature_nodes(reach, tolerance), strict=True)
        ]
        constant = len(model.wires) * np.log(2) + loss.constant(on_device=True)

        def finish(totals: np.ndarray) -> float:
            energy = sum(share * coefficients @ means(totals) for share, means in integrand)
            return data(totals)(weights).value + constant - energy

        gain = 2 * reach if loss.source.circuit else reach
        return survey.experiment(self._readout, gain, shots, finish, [state.preparation.note])

    def first_round(
        self, model: QBM, loss: VariationalBound, shots: int | None
    ) -> Experiment | None:
        """The expectations that the bound needs of a circuit target."""
        if not loss.source.circuit:
            return None
        survey, words = _Survey(), split_of(model).visible_words
        means = survey.target(loss.source, words)

        def finish(totals: np.ndarray) -> VariationalBound:
            values = dict(zip(words, means(totals).tolist(), strict=True))
            measured = Expectations(values, loss.source.num_wires)
            return replace(loss, target=Target(measured, known_entropy(loss.target)))

        return survey.experiment(self._readout, 1.0, shots, finish, [])

    @property
    def _readout(self) -> Readout:
        return _READOUTS[self.readout] if isinstance(self.readout, str) else self.readout

    def _data(
        self, model: QBM, loss: VariationalBound, survey: "_Survey"
    ) -> Callable[..., DataTerm]:
        """The data's part of the bound, as a function of the measured totals."""
        split = split_of(model)
        if loss.source.circuit:
            means = survey.target(loss.source, split.visible_words)
            return lambda totals: DataTerm(split, means(totals)[:, None], np.ones(1))
        term = loss.data_term(model)
        return lambda totals: term

    def _hidden(self, state: GibbsState, loss: VariationalBound, survey: "_Survey") -> Callable:
        """Each item's hidden expectations, measured in the effective Hamiltonian's Gibbs state."""
        if loss.source.circuit:
            raise ValueError(
                'hidden="device" needs a circuit target\'s expectations before it can build its '
                "circuits, which takes two rounds. qbm.fit and qbm.qnode do both; a bare transform "
                "cannot."
            )
        model = state.model
        effective = from_sentences(split_of(model).operators[1:], model.hidden, ())
        fields = loss.data_term(model).fields(weights_of(state))[1:]
        distinct, item = np.unique(fields.T, axis=0, return_inverse=True)
        table = table_of(effective)
        readers = [
            survey.gibbs(GibbsState(row, effective, state.preparation), table.words, row)
            for row in distinct
        ]

        def means(totals: np.ndarray) -> np.ndarray:
            operators = np.array([table.transpose @ reader(totals) for reader in readers])
            return np.vstack([np.ones(len(item)), operators[item].T])

        return means


class _Survey:
    """Collects states to measure. Each entry returns a function from totals to its means."""

    def __init__(self) -> None:
        self.subjects: list[Subject] = []
        self.size = 0

    def _add(self, prepare: Any, wires: Any, registers: Registers, words: Any) -> Callable:
        start, ones = self.size, np.array([word == IDENTITY for word in words])
        self.subjects.append(Subject(prepare, wires, registers, tuple(words), start))
        self.size += len(words)
        return lambda totals: totals[start : start + len(ones)] + ones

    def gibbs(self, state: GibbsState, words: Sequence[Word], weights: Any = None) -> Callable:
        placed = place(state, registers := Registers(), weights)
        return self._add(placed, range(len(state.model.wires)), registers, words)

    def target(self, source: Source, words: Sequence[Word]) -> Callable:
        return self._add(*prepare_target(source, registers := Registers()), registers, words)

    def experiment(
        self, readout: Readout, gain: float, shots: int | None, finish: Callable, notes: list[str]
    ) -> Experiment:
        with qp.QueuingManager.stop_recording():
            probes = readout.probes(self.subjects, gain, shots)
        return Experiment(probes, self.size, finish, tuple(notes))


@gradient_transform
def variational_grad(
    tape: QuantumScript,
    argnum: Any = None,
    *,
    per_item: bool | None = None,
    readout: str | Readout = "direct",
    hidden: str = "classical",
) -> Variational:
    """The gradient of :func:`variational_bound`, from circuits.

    ∂_k = Σ_x q_x Tr[ρ_x v_k] Σ_h α(h|x) E_hk − Tr[σ G_k]. The options are those of
    :class:`Variational`; ``argnum`` picks trainable parameters, as in ``param_shift``.

    >>> model, target = qbm.QBM.restricted(2, 1), qbm.Target.from_samples(["00", "11"])
    >>> @qp.qnode(qp.device("qbm.qubit", backend="lightning.qubit"))
    ... def loss(weights):
    ...     qbm.GibbsState(weights, model)
    ...     return qbm.variational_bound(target)
    >>> qbm.variational_grad(loss)(qp.numpy.ones(9)).shape
    (9,)
    """
    asked = [m.loss.per_item for m in tape.measurements if Variational().accepts(m)]
    choices = {choice for choice in (per_item, *asked) if choice is not None}
    if len(choices) > 1:
        raise ValueError(
            f"per_item must be the same for the transform and the measurement; got {per_item} "
            f"and {asked[0]}. Give it in one place only."
        )
    return Variational(choices.pop() if choices else True, readout, hidden)
