"""The part of each loss that depends on the data: the loss less log Z and its constant."""

import abc

import numpy as np

from pennylane_qbm.data.shots import Shots
from pennylane_qbm.engines.base import Value
from pennylane_qbm.engines.monte_carlo import posterior
from pennylane_qbm.engines.monte_carlo.landscape import Landscape
from pennylane_qbm.engines.monte_carlo.structure import Structure, to_spins
from pennylane_qbm.engines.monte_carlo.sweeps import draw, generator
from pennylane_qbm.numerics.arrays import log_2cosh, runs

_COPIES = 4  # runs for each shot of a batch, where its posterior is sampled
_SCORED = 2048  # the most such shots that go into the value of the loss


class DataTerm(abc.ABC):
    """A mean over rows, shots or states, which have these ``shares``."""

    def __init__(self, structure: Structure, shares: np.ndarray) -> None:
        self.structure, self.shares, self._cumulative = structure, shares, shares.cumsum()

    def batch(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Indices, drawn with replacement."""
        drawn = np.sort(rng.random(size)) * self._cumulative[-1]
        return self._cumulative.searchsorted(drawn, side="right")

    @abc.abstractmethod
    def slopes(
        self, model: Landscape, batch: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """The slope in each coupling on a batch, and the share of its samples that count."""

    @abc.abstractmethod
    def value(self, weights: np.ndarray) -> Value:
        """The mean over all the data."""

    @abc.abstractmethod
    def spins(self, model: Landscape, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A column of spins that goes with each row of the batch."""


class _ClosedForm(DataTerm):
    """``items`` has one row of expectation values for each row or state."""

    def __init__(self, structure: Structure, items: np.ndarray, shares: np.ndarray) -> None:
        super().__init__(structure, shares)
        self._items = np.ascontiguousarray(items)

    def _columns(self, rows: np.ndarray | slice, dtype: type) -> np.ndarray:
        return self._items[rows].astype(dtype).T

    def value(self, weights: np.ndarray) -> Value:
        model = Landscape(self.structure, weights, precise=True)
        pieces = runs(len(self.shares), sum(self.structure.shape))
        total = sum(self._logs(model, self._columns(r, float)) @ self.shares[r] for r in pieces)
        return Value(-float(total), 0.0)

    @abc.abstractmethod
    def _logs(self, model: Landscape, columns: np.ndarray) -> np.ndarray:
        """The log weight of each item."""


class GivenSpins(_ClosedForm):
    """The data gives the features of the visible spins, and the hidden sites are summed out."""

    def slopes(
        self, model: Landscape, batch: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        return model.means(self._columns(batch, model.dtype), 1 / len(batch)), 1.0

    def _logs(self, model: Landscape, columns: np.ndarray) -> np.ndarray:
        return model.log_traces(model.couplings @ columns)

    def spins(self, model: Landscape, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw(self.structure.spins_of(self._columns(batch, model.dtype)), rng)


class GivenSites(_ClosedForm):
    """The bound: the data gives the visible sites' means, and the hidden spins are summed out."""

    def slopes(
        self, model: Landscape, batch: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        columns = self._columns(batch, model.dtype)
        return columns @ model.features(np.tanh(model.pull(columns))).T / len(batch), 1.0

    def _logs(self, model: Landscape, columns: np.ndarray) -> np.ndarray:
        return log_2cosh(model.pull(columns)).sum(axis=0) - model.couplings[:, 0] @ columns

    def spins(self, model: Landscape, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw(np.tanh(model.pull(self._columns(batch, model.dtype))), rng)


class Sampled(DataTerm):
    """The likelihood of shots that leave spins open, by importance sampling for each shot."""

    def __init__(self, structure: Structure, shots: Shots, sweeps: int, most: int | None) -> None:
        super().__init__(structure, shots.shares)
        self._shots, self._most = shots, most
        is_cheap = structure.has_blocks and structure.is_on_visible
        self._temperatures = 4 * sweeps if is_cheap else sweeps

    def _draws(
        self, model: Landscape, batch: np.ndarray, rng: np.random.Generator
    ) -> posterior.Draws:
        return posterior.draws(model, self._shots[batch], _COPIES, self._temperatures, rng)

    def slopes(
        self, model: Landscape, batch: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        drawn = self._draws(model, batch, rng)
        counting = float((1 / (drawn.shares**2).sum(axis=1)).mean()) / _COPIES
        return drawn.landscape.means(drawn.features, drawn.shares.ravel() / len(batch)), counting

    def value(self, weights: np.ndarray) -> Value:
        rng, is_whole = generator(0), len(self.shares) <= _SCORED
        shots = self._shots if is_whole else self._shots[self.batch(_SCORED, rng)]
        shares = self.shares if is_whole else np.full(_SCORED, 1 / _SCORED)
        model = Landscape(self.structure, weights)
        found = posterior.sums(model, shots, self._most, rng, hidden=False)
        scatter = 0.0 if is_whole else found.logs.std() / _SCORED**0.5
        error = float(np.hypot(scatter, found.mean_error(shares)))
        return Value(-float(found.logs @ shares), error, found.trouble)

    def spins(self, model: Landscape, batch: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.structure.spins_of(self._draws(model, batch, rng).features)[:, ::_COPIES]


def of_shots(structure: Structure, shots: Shots, sweeps: int, most: int | None) -> DataTerm:
    """The likelihood's term: in closed form if the shots fix every spin."""
    if structure.is_on_visible and shots.is_definite.all():
        features = structure.features(to_spins(shots.outcomes), np.int8)
        return GivenSpins(structure, features.T, shots.shares)
    return Sampled(structure, shots, sweeps, most)
