"""Moves that leave the model's distribution as it is, and the path to it from independent spins.

At β = 0 the spins are independent, with weight e^(base·s). At β = 1 they follow the model. Each
column may have its own β.
"""

import abc
from typing import Any

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from pennylane_qbm.engines.monte_carlo.landscape import Landscape, log_2cosh_of_size

_NO_FIELD = np.zeros((1, 1), np.float32)


def generator(*seeds: int) -> np.random.Generator:
    """NumPy's fastest generator, since random numbers are a large part of a sweep."""
    return np.random.Generator(np.random.SFC64(seeds))


def draw(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Spins with these means. A mean of ±1 is always obeyed."""
    noise = rng.random(means.shape, np.float32)
    noise *= -2
    noise += np.float32(1 - 2**-24)
    noise += means
    return np.copysign(np.float32(1), noise, out=noise)


class Sampler(abc.ABC):
    """Sweeps over a landscape. ``base`` has one row per spin."""

    def __init__(self, landscape: Landscape, base: np.ndarray) -> None:
        self.landscape, self.structure, self.base = landscape, landscape.structure, base

    def start(self, columns: int, rng: np.random.Generator) -> np.ndarray:
        """The features of exact samples at β = 0."""
        means = np.tanh(self.base + self.landscape.tilt)
        shape = self.structure.spins, columns
        return self.landscape.features(draw(np.broadcast_to(means, shape), rng))

    def run(self, features: np.ndarray, sweeps: int, rng: np.random.Generator) -> np.ndarray:
        """Sweep several times at β = 1, in place."""
        for _ in range(sweeps):
            self.sweep(features, rng)
        return features

    def _bias(self, beta: Any) -> np.ndarray:
        tilt = self.landscape.tilt
        return tilt if beta is None else (1 - beta) * self.base + tilt

    def _base_logs(self, features: np.ndarray) -> np.ndarray:
        return (self.base * self.structure.spins_of(features)).sum(axis=0)

    @abc.abstractmethod
    def sweep(self, features: np.ndarray, rng: np.random.Generator, beta: Any = None) -> None:
        """Update every spin once, in place. A ``beta`` of None is 1."""

    @abc.abstractmethod
    def gain(self, features: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The rise in each column's log weight between two values of β."""


class Blocks(Sampler):
    """Both layers are classical, so each is drawn at once, given the other. β scales H."""

    def sweep(self, features: np.ndarray, rng: np.random.Generator, beta: Any = None) -> None:
        fields = self.landscape.couplings @ features
        fields *= -1 if beta is None else -beta
        sites = draw(np.tanh(fields, out=fields), rng)
        sites[0] = 1
        pull = self.landscape.pull(sites)
        if beta is not None:
            pull *= beta
        pull += self._bias(beta)
        self.structure.spins_of(features)[:] = draw(np.tanh(pull, out=pull), rng)

    def gain(self, features: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        fields = self.landscape.couplings @ features
        size = abs(fields[1:])
        sites = (log_2cosh_of_size(after * size) - log_2cosh_of_size(before * size)).sum(axis=0)
        rest = self.structure.sites * np.log(2) - fields[0] - self._base_logs(features)
        return sites + (after - before) * rest


class Flips(Sampler):
    """Each spin in turn is drawn given the other spins. β scales the log weight."""

    def sweep(self, features: np.ndarray, rng: np.random.Generator, beta: Any = None) -> None:
        landscape, spins = self.landscape, self.structure.spins_of(features)
        couplings, fields = landscape.couplings, landscape.couplings @ features
        gemm, logs = get_blas_funcs("gemm", [fields]), landscape.log_traces(fields)
        hurdles = rng.logistic(size=spins.shape) + 2 * spins * self._bias(beta)
        for i in np.flatnonzero((hurdles < np.inf).any(axis=1)).tolist():
            held = slice(1 + i, 2 + i) if self.structure.is_linear else self.structure.holding[i]
            values, columns = features[held], couplings[:, held].T
            gemm(-2, values.T, columns, 1, fields.T, overwrite_c=True)  # flips it in every chain
            trial = landscape.log_traces(fields)
            stays = (trial - logs if beta is None else beta * (trial - logs)) <= hurdles[i]
            gemm(2, (values * stays).T, columns, 1, fields.T, overwrite_c=True)
            features[held], logs = np.where(stays, values, -values), np.where(stays, logs, trial)

    def gain(self, features: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        logs = self.landscape.log_traces(self.landscape.couplings @ features)
        return (after - before) * (logs.astype(float) - self._base_logs(features))


def sampler_for(landscape: Landscape, base: np.ndarray = _NO_FIELD) -> Sampler:
    """The fastest sampler that is exact for this landscape."""
    return (Blocks if landscape.has_blocks else Flips)(landscape, base.astype(np.float32))


def sweep_time(landscape: Landscape) -> float:
    """Roughly the nanoseconds that one sweep of one chain takes, for budgets."""
    rows, columns = landscape.structure.shape
    if landscape.has_blocks:
        return 0.08 * rows * columns + 8 * (rows + columns) + 400
    return columns * (250 + rows * (1.5 if landscape.evidence.axes is None else 10))
