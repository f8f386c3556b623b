"""Shots that do not fix the spins: each needs a sum of its own, which is sampled.

That happens where bits are missing, or where the chains hold the hidden layer.
"""

from typing import NamedTuple

import numpy as np

from pennylane_qbm.data.shots import Shots
from pennylane_qbm.engines.monte_carlo.annealing import anneal, average
from pennylane_qbm.engines.monte_carlo.evidence import Evidence
from pennylane_qbm.engines.monte_carlo.landscape import Landscape
from pennylane_qbm.engines.monte_carlo.sweeps import sampler_for, sweep_time
from pennylane_qbm.numerics.arrays import runs

_RUNS = 32  # for each shot
_MEAN_FIELD_STEPS = 4
_WANTED = 0.1  # the standard error of one shot's logarithm
_DEGENERATE = 0.5  # an error at which a few runs carry all the weight
_CAREFUL, _MOST = 32, 2048  # temperatures
_PROBED = 8  # the fewest shots that get careful runs
_FIRST_BUDGET = 1e9  # nanoseconds for the first runs of all the shots
_BUDGET = 1e10  # nanoseconds for one round of longer runs over all the shots that need them


class Draws(NamedTuple):
    """Weighted spins for each shot, in neighbouring columns, and the shots' log weights."""

    landscape: Landscape
    features: np.ndarray
    logs: np.ndarray
    errors: np.ndarray
    shares: np.ndarray


class Sums(NamedTuple):
    """For each shot: log Tr[Π e^(−H)] and, if asked for, the hidden Bloch vectors, with errors.

    ``bias`` is an estimate of the error that the logarithms have in common.
    """

    logs: np.ndarray
    errors: np.ndarray
    hidden: np.ndarray
    hidden_errors: np.ndarray
    bias: float = 0.0

    @classmethod
    def zeros(cls, shots: int, hidden: int) -> "Sums":
        """Arrays to fill in."""
        shape = shots, hidden, 3
        return cls(np.zeros(shots), np.zeros(shots), np.zeros(shape), np.zeros(shape))

    def mean_error(self, shares: np.ndarray) -> float:
        """That of the logarithms' mean. Each is too low by half its variance, which adds up."""
        bias = max(self.bias, self.errors**2 @ shares / 2)
        return float(np.hypot(np.linalg.norm(self.errors * shares), bias))

    @property
    def trouble(self) -> str | None:
        """Why some may be wrong by more than their errors, if they may."""
        if not (count := int((self.errors > _DEGENERATE).sum())):
            return None
        return f"the annealing weights of {count:,} of {len(self.logs):,} rows degenerated"


def draws(
    model: Landscape, shots: Shots, copies: int, temperatures: int, rng: np.random.Generator
) -> Draws:
    """Anneal ``copies`` runs for each shot, from its mean-field posterior."""
    base = _mean_field(model.given(Evidence.of(model.structure, shots)))
    landscape = model.given(Evidence.of(model.structure, shots, copies))
    sampler = sampler_for(landscape, base.repeat(copies, axis=1))
    features = sampler.start(len(shots) * copies, rng)
    logs = anneal(sampler, features, temperatures, rng)
    return Draws(landscape, features, *average(logs.reshape(-1, copies)))


def _mean_field(landscape: Landscape) -> np.ndarray:
    """A field on each spin that stands in for all its couplings."""
    if (axes := landscape.evidence.axes) is None:
        field = np.zeros(landscape.tilt.shape)
    else:
        field = landscape.pull(np.vstack([np.ones(axes.shape[2]), *axes]))
    for step in range(_MEAN_FIELD_STEPS):
        means = landscape.features(np.tanh(field + landscape.tilt))
        field += (0.7 if step else 1) * (landscape.pull(landscape.responses(means)) - field)
    return field


def sums(
    model: Landscape, shots: Shots, most: int | None, rng: np.random.Generator, *, hidden: bool
) -> Sums:
    """Each shot is annealed ever more slowly until its error is small, or time is up.

    Short runs can miss part of a posterior without any sign of it in their weights. If there are
    too many shots for long runs, a few get them anyway, and show how much the others have missed.
    """
    cost = _RUNS * sweep_time(model.given(Evidence.of(model.structure, shots[:1])))
    careful = min(_CAREFUL, most or _CAREFUL)
    first = int(np.clip(_FIRST_BUDGET / cost / len(shots), 1, careful))
    first = careful if len(shots) <= _PROBED else first
    found = _refined(model, shots, first, most, cost, rng, hidden=hidden)
    if first == careful:
        return found
    count = int(np.clip(_FIRST_BUDGET / cost / careful, _PROBED, len(shots)))
    rows = rng.choice(len(shots), count, replace=False)
    probe = _refined(model, shots[rows], careful, careful, cost, rng, hidden=hidden)
    gaps, variances = probe.logs - found.logs[rows], probe.errors**2 + found.errors[rows] ** 2
    hidden_gaps = probe.hidden - found.hidden[rows]
    hidden_variances = probe.hidden_errors**2 + found.hidden_errors[rows] ** 2
    return Sums(
        found.logs,
        np.hypot(found.errors, _excess(gaps, variances)),
        found.hidden,
        np.hypot(found.hidden_errors, _excess(hidden_gaps, hidden_variances)),
        abs(float(gaps.mean())),
    )


def _excess(gaps: np.ndarray, variances: np.ndarray) -> float:
    """The size of the gaps that their stated errors do not explain."""
    return float(np.sqrt(max((gaps**2 - variances).sum(), 0) / max(gaps.size, 1)))


def _refined(
    model: Landscape,
    shots: Shots,
    temperatures: int,
    most: int | None,
    cost: float,
    rng: np.random.Generator,
    *,
    hidden: bool,
) -> Sums:
    found = Sums.zeros(len(shots), model.structure.table.num_hidden if hidden else 0)
    pending = np.arange(len(shots))
    while len(pending) and temperatures <= (most or _MOST):
        for run in runs(len(pending), _RUNS * sum(model.structure.shape)):
            drawn = draws(model, shots[rows := pending[run]], _RUNS, temperatures, rng)
            found.logs[rows], found.errors[rows] = drawn.logs, drawn.errors
            if hidden:
                found.hidden[rows], found.hidden_errors[rows] = _hidden_means(drawn)
        pending, temperatures = pending[found.errors[pending] > _WANTED], 4 * temperatures
        if most is None:  # the worst come first, as far as the budget goes
            affordable = int(_BUDGET / cost / temperatures)
            pending = pending[np.argsort(-found.errors[pending], kind="stable")[:affordable]]
    return found


def _hidden_means(drawn: Draws) -> tuple[np.ndarray, np.ndarray]:
    structure = drawn.landscape.structure
    if structure.is_on_visible:
        bloch = drawn.landscape.bloch_vectors(drawn.features)
    else:
        bloch = np.multiply.outer([0, 0, 1], structure.spins_of(drawn.features))
    values = bloch.reshape(*bloch.shape[:2], *drawn.shares.shape)
    means = (values * drawn.shares).sum(axis=-1)
    variances = (((values - means[..., None]) * drawn.shares) ** 2).sum(axis=-1)
    if not structure.is_on_visible:  # a spin that never flipped in these runs still may
        variances[2] += (2 * (drawn.shares**2).sum(axis=-1)) ** 2
    return means.T, np.sqrt(variances).T
