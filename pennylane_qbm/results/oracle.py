"""Choosing who answers a result's questions: the exact state, or an approximation."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pennylane_qbm._checks import TooLargeError
from pennylane_qbm.engines.predictor import Predictor
from pennylane_qbm.engines.registry import approximate_predictor
from pennylane_qbm.model.table import TermTable

Answer = TypeVar("Answer")
_QUICK = 2048**3  # the work of diagonalising 11 qubits


class Oracle:
    """Passes each question about one set of weights to a :class:`Predictor`.

    Answers are exact wherever they fit in memory. Weights that an approximate method has trained
    are the exception: that method also answers whatever would be slow to compute exactly.
    """

    def __init__(self, table: TermTable, weights: np.ndarray, approximation: Any) -> None:
        self.table, self.weights, self._approximation = table, weights, approximation
        self._exact = Predictor(table, weights)

    @cached_property
    def _approximate(self) -> Predictor | None:
        return approximate_predictor(self.table, self.weights, self._approximation)

    @cached_property
    def _exact_comes_first(self) -> bool:
        try:
            return self._approximation is None or self._exact.form.work <= _QUICK
        except TooLargeError:
            return False

    def ask(self, question: Callable[[Predictor], Answer]) -> Answer:
        """What ``question`` gets from the predictor that should answer it."""
        if not self._exact_comes_first and self._approximate:
            return question(self._approximate)
        try:
            return question(self._exact)
        except TooLargeError:
            if not self._approximate:
                raise
        return question(self._approximate)
