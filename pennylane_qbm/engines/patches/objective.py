"""The sum of the patches' losses, as the training loop sees it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from pennylane_qbm._checks import AccuracyWarning, require_memory
from pennylane_qbm.data.sources import Source
from pennylane_qbm.engines.base import Engine, Objective, Point, Traits, Value
from pennylane_qbm.engines.patches import truncation
from pennylane_qbm.engines.patches.crowd import Fields
from pennylane_qbm.engines.patches.data import Reduction
from pennylane_qbm.engines.patches.graph import graph_of
from pennylane_qbm.engines.patches.layout import working_radii
from pennylane_qbm.engines.patches.piece import MatrixPiece, Piece
from pennylane_qbm.engines.patches.spread import Spread
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.losses.conditional import ConditionalLoss
from pennylane_qbm.losses.likelihood import LikelihoodLoss
from pennylane_qbm.model.qbm import table_of

_ROUNDING = 1e-5  # the most that the bound on rounding in one patch may be
_TOO_SMALL = "the data has weight where the state of a patch is near rounding error"
_LARGE_BIAS = 0.05
_MOST_FOR_NEWTON = 3000  # weights
_NOT_FIXED = (
    "With hidden wires, quite different weights can give nearly the same visible state. "
    "truncation_error leaves such directions out, so judge the state and not each weight."
)
_CORRECTED = (
    "The estimated bias was subtracted from the weights. The losses are those before that, and "
    "truncation_error is the size of the correction."
)


class PatchObjective(Objective):
    """Each visible wire that is not given is predicted from the rest of its patch."""

    def __init__(self, engine: Engine, loss: Loss) -> None:
        super().__init__(engine, loss)
        self._graph = graph_of(table_of(self.model))
        self._spread: Spread | None = None
        self._last: dict[bytes, Point] = {}  # training ends by asking again about its last weights
        self._reduction = self._reduce(loss.source)
        self.loss_name = self._reduction.name
        self._crowded = [piece for piece in self._reduction.pieces if isinstance(piece, Fields)]
        self.traits = Traits(can_lose_digits=self._reduction.layout is not None)
        if self._crowded and self.model.num_weights <= _MOST_FOR_NEWTON:
            # Strongly correlated bits would cost L-BFGS a hundred times as many steps.
            self.traits = replace(self.traits, optimizer="natural")

    def _reduce(self, source: Source) -> Reduction:
        is_likelihood = isinstance(self.loss, LikelihoodLoss)
        by_shots = is_likelihood or (isinstance(self.loss, ConditionalLoss) and source.has_shots)
        centres = centres_of(self.model.visible, self.loss)
        return Reduction(self.model, centres, self.method.radius, source, by_shots)

    def __call__(self, weights: np.ndarray, batch: Source | None = None) -> Point:
        if batch is not None:
            return self._sum(self._reduce(batch).pieces, weights, with_slopes=True)
        if (point := self._last.get(key := weights.tobytes())) is None:
            point = self._sum(self._reduction.pieces, weights, with_slopes=True)
            self._last = {key: point}
        return point

    def value(self, weights: np.ndarray) -> Value:
        point = self._last.get(weights.tobytes())
        point = point or self._sum(self._reduction.pieces, weights, with_slopes=False)
        assert point.loss is not None
        return Value(point.loss, doubt=point.doubt)

    def _sum(self, pieces: Sequence[Piece], weights: np.ndarray, *, with_slopes: bool) -> Point:
        coefficients = self._graph.coefficients(weights)
        if self._spread is not None and pieces is self._reduction.pieces:
            parts = self._spread(coefficients, with_slopes)
        else:
            parts = [piece(coefficients[piece.indices], with_slopes) for piece in pieces]
        slopes = np.zeros(len(coefficients))
        for piece, part in zip(pieces, parts, strict=True):
            if part.slopes is not None:
                np.add.at(slopes, piece.indices.ravel(), part.slopes.ravel())
        doubt = None if all(part.rounding <= _ROUNDING for part in parts) else _TOO_SMALL
        return Point(self._graph.to_weights(slopes), sum(p.value for p in parts), doubt=doubt)

    def metric(self, weights: np.ndarray) -> np.ndarray:
        """The Hessian, of a classical model with many couplings on each wire."""
        if not self._crowded:
            raise ValueError(
                'Under method="patches", optimizer="natural" needs rows of bits and a densely '
                'coupled classical model without hidden wires. Leave it out, or use "adam".'
            )
        coefficients, to_terms = self._graph.coefficients(weights), self._graph.table.transpose
        words = len(coefficients) - 1
        require_memory("The Hessian", 32 * max(words, len(weights)) ** 2, "Use L-BFGS.")
        total = np.zeros((words, words))
        for piece in self._crowded:
            piece.add_curvature(coefficients[piece.indices], total)
        return to_terms @ (to_terms @ total).T

    @contextmanager
    def spreading(self, executor: Executor | None) -> Iterator[Executor | None]:
        if executor is None or self.traits.batch_size:  # a batch is new data at every step
            yield executor
            return
        self._spread = spread = Spread(self._reduction.pieces, executor)
        try:
            yield None
        finally:
            self._spread = None
            spread.close()

    def findings(self, weights: np.ndarray) -> dict[str, Any]:
        found, is_resample = {"approximation": self.method}, self.loss.source.is_resample
        if is_resample and not self.method.correct_bias:
            return found
        bias = self._bias(weights)
        if not is_resample:
            self._warn_of(bias)
        if bias is None:
            return found
        found["truncation_error"] = float(abs(bias).max())
        if self.model.hidden and bias.any():
            self.notes[_NOT_FIXED] = None
        if self.method.correct_bias and bias.any():
            self.notes[_CORRECTED] = None
            found["weights"] = np.where(weights, weights - bias, 0.0)  # l1's zeros are kept
        return found

    def _bias(self, weights: np.ndarray) -> np.ndarray | None:
        """By how much truncation has moved each of these trained weights, if that can be told."""
        if (layout := self._reduction.layout) is None:
            return np.zeros_like(weights)
        pieces = [piece for piece in self._reduction.pieces if isinstance(piece, MatrixPiece)]
        if (pull := truncation.gradient_bias(self._graph, layout.patches, pieces, weights)) is None:
            return None
        return truncation.weight_bias(self._graph, lambda w: self(w).gradient, weights, pull)

    def _warn_of(self, bias: np.ndarray | None) -> None:
        if bias is None:
            self.warn(
                "The bias of the weights is unknown, and was not corrected, because terms reach "
                "too far out of the patches.",
                "Compare the weights with those from another radius.",
                AccuracyWarning,
            )
        elif (error := abs(bias).max()) > _LARGE_BIAS:
            self.warn(
                f"Patches of radius {self.method.radius:g} bias the weight of "
                f"{self.model.labels[abs(bias).argmax()]} by about {error:.2g}, and an estimate "
                "this large tends to be too low.",
                self._advice(self.method.radius),
                AccuracyWarning,
            )

    def _advice(self, radius: float) -> str:
        graph, centres = self._graph, range(self._graph.num_visible)
        for larger in working_radii(graph, radius + 1.5):
            grows = (graph.patch(i, larger) != graph.patch(i, radius) for i in centres)
            if larger > radius and any(grows):
                return f"Try method=qbm.Patches(radius={larger:g})."
        if self.method.correct_bias:
            return "Larger patches would be too large, so treat the weights as rough."
        return "Larger patches would be too large. correct_bias=True removes part of the bias."


def centres_of(visible: Sequence[Any], loss: Loss) -> tuple[int, ...]:
    """The positions of the wires that the loss predicts."""
    given = set(loss.given) if isinstance(loss, LikelihoodLoss) else ()
    return tuple(i for i, wire in enumerate(visible) if wire not in given)
