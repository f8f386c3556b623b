"""The variational bound and its gradient from circuits (Lemmas 2 and 3 of arXiv:1905.09902)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from pennylane_qbm import _checks
from pennylane_qbm.circuits.data import prepare_target
from pennylane_qbm.circuits.experiment import Experiment, Registers
from pennylane_qbm.circuits.gibbs import GibbsState, place
from pennylane_qbm.circuits.readout import Direct, Hadamard, Readout, Subject
from pennylane_qbm.data.circuit import Circuit
from pennylane_qbm.data.target import Target
from pennylane_qbm.data.tomography import Expectations
from pennylane_qbm.exact.data_term import DataTerm
from pennylane_qbm.exact.hidden import split_of
from pennylane_qbm.exact.losses import data_term
from pennylane_qbm.gradients.method import LossMethod
from pennylane_qbm.gradients.transform import gradient_transform
from pennylane_qbm.measurements import VariationalBoundMP
from pennylane_qbm.model.pauli import IDENTITY, Word
from pennylane_qbm.model.qbm import QBM, from_sentences
from pennylane_qbm.series.quadrature import temperature_nodes

_READOUTS = {"direct": Direct(), "hadamard": Hadamard()}
_CLASSICAL_DATA = "The target's expectation values were computed classically."
_CLASSICAL_HIDDEN = "The hidden units' weights α(h|x) were computed classically."


@dataclass(frozen=True)
class Variational(LossMethod):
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
    measurements = (VariationalBoundMP,)

    def __post_init__(self) -> None:
        _checks.one_of("per_item", self.per_item, (True, False))
        _checks.one_of("hidden", self.hidden, ("classical", "device"))
        if not isinstance(self.readout, Readout):
            _checks.one_of("readout, unless it is an AmplitudeEstimation,", self.readout, _READOUTS)

    def gradient(
        self, state: GibbsState, target: Target, wanted: Sequence[int], shots: int | None
    ) -> Experiment:
        model, weights, survey = state.model, state._weights(), _Survey()
        table = model._table
        data = self._data(model, target, survey)
        means = survey.gibbs(state, table.words_of(wanted))
        on_device = self.hidden == "device" and len(split_of(model).operators) > 1
        hidden = self._hidden(state, target, survey) if on_device else None

        def finish(totals: np.ndarray) -> np.ndarray:
            term = data(totals)
            clamped = term.gradient(hidden(totals)) if hidden else term(weights).gradient()
            return clamped - table.transpose @ means(totals)

        measured = isinstance(target._source, Circuit)
        gain = table.norms.max() * (1 + on_device + measured * (1 + table.norms @ abs(weights)))
        notes = [state.preparation.note, *[_CLASSICAL_DATA] * (not measured)]
        notes += [_CLASSICAL_HIDDEN] * (bool(model.hidden) and not on_device)
        return survey.experiment(self._readout, gain, shots, finish, notes)

    def value(self, state: GibbsState, target: Target, shots: int | None) -> Experiment:
        """Uses log Z = n log 2 − ∫₀¹ ⟨H⟩_β dβ, since a device cannot report Z."""
        model, weights, survey = state.model, state._weights(), _Survey()
        data, coefficients = self._data(model, target, survey), model._table.matrix @ weights
        reach = float(model._table.norms @ abs(weights))
        tolerance = 0.01 * reach / np.sqrt(shots) if shots else 1e-7
        integrand = [
            (share, survey.gibbs(state, model._table.words, beta * weights))
            for beta, share in zip(*temperature_nodes(reach, tolerance), strict=True)
        ]
        constant = len(model.wires) * np.log(2) - (target._device_entropy or 0.0)

        def finish(totals: np.ndarray) -> float:
            energy = sum(share * coefficients @ means(totals) for share, means in integrand)
            return data(totals)(weights).value + constant - energy

        gain = reach * (1 + isinstance(target._source, Circuit))
        return survey.experiment(self._readout, gain, shots, finish, [state.preparation.note])

    def measure_target(self, model: QBM, target: Target, shots: int | None) -> Experiment:
        """The expectations that the bound needs of a circuit target, as a new target."""
        survey, words = _Survey(), split_of(model).visible_words
        means = survey.target(target, words)

        def finish(totals: np.ndarray) -> Target:
            values = dict(zip(words, means(totals).tolist(), strict=True))
            return Target(Expectations(values, target.num_wires), target._device_entropy)

        return survey.experiment(self._readout, 1.0, shots, finish, [])

    @property
    def _readout(self) -> Readout:
        return _READOUTS[self.readout] if isinstance(self.readout, str) else self.readout

    def _data(self, model: QBM, target: Target, survey: "_Survey") -> Callable[..., DataTerm]:
        """The data's part of the bound, as a function of the measured totals."""
        split = split_of(model)
        if isinstance(target._source, Circuit):
            means = survey.target(target, split.visible_words)
            return lambda totals: DataTerm(split, means(totals)[:, None], np.ones(1))
        term = data_term(model, target._source, self.per_item)
        return lambda totals: term

    def _hidden(self, state: GibbsState, target: Target, survey: "_Survey") -> Callable:
        """Each item's hidden expectations, measured in the effective Hamiltonian's Gibbs state."""
        if isinstance(target._source, Circuit):
            raise ValueError(
                'hidden="device" needs a circuit target\'s expectations before it can build its '
                "circuits, which takes two rounds. qbm.fit and qbm.qnode do both; a bare transform "
                "cannot."
            )
        model = state.model
        effective = from_sentences(split_of(model).operators[1:], model.hidden, ())
        fields = data_term(model, target._source, self.per_item).fields(state._weights())[1:]
        distinct, item = np.unique(fields.T, axis=0, return_inverse=True)
        table = effective._table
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

    def target(self, target: Target, words: Sequence[Word]) -> Callable:
        return self._add(*prepare_target(target, registers := Registers()), registers, words)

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
    asked = [m.per_item for m in tape.measurements if isinstance(m, VariationalBoundMP)]
    choices = {choice for choice in (per_item, *asked) if choice is not None}
    if len(choices) > 1:
        raise ValueError(
            f"per_item must be the same for the transform and the measurement; got {per_item} "
            f"and {asked[0]}. Give it in one place only."
        )
    return Variational(choices.pop() if choices else True, readout, hidden)
