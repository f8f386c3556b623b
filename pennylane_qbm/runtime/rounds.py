"""Carrying out a gradient that takes two rounds of circuits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import Shots
from pennylane.tape import QuantumScript

from pennylane_qbm.circuits.experiment import Estimate, TwoRounds
from pennylane_qbm.runtime.backend import Backend


class Progress:
    """Two rounds with one number of shots. The first is run once, for the loss and the gradient."""

    def __init__(self, rounds: TwoRounds, shots: int | None) -> None:
        self._rounds, self._shots = rounds, Shots(shots)
        self._first, self._outline = (r.tapes(self._shots) for r in (rounds.first, rounds.outline))
        self._results: Sequence[Any] | None = None

    def remaining(self) -> list[list[QuantumScript]]:
        """The batches still to run, with the second round in outline."""
        return [self._first, self._outline] if self._results is None else [self._outline]

    def loss(self, backend: Backend) -> float:
        """The first round's own answer."""
        return float(self._rounds.first.value(self._first_results(backend)))

    @qp.QueuingManager.stop_recording()
    def gradient(self, backend: Backend) -> np.ndarray:
        """The second round's answer."""
        second = self._rounds.second(self._first_results(backend), None)
        return second.value(backend.read(second.tapes(self._shots)))

    @qp.QueuingManager.stop_recording()
    def estimate(self, backend: Backend) -> Estimate:
        """The same, with a standard error that covers both rounds."""
        second = self._rounds.second(self._first_results(backend), self._shots)
        return backend.estimate(second, self._shots.total_shots)

    def _first_results(self, backend: Backend) -> Sequence[Any]:
        if self._results is None:
            backend.check(*self.remaining())  # so that the first round is not paid for in vain
            self._results = backend.read(self._first)
        return self._results
