"""Gradients from persistent chains, and the checks on them once training has ended."""

import zlib
from typing import Any

import numpy as np

from pennylane_qbm._checks import AccuracyWarning, require_memory
from pennylane_qbm.data.sources import Source
from pennylane_qbm.engines.base import Complaint, Engine, Objective, Point, Traits, Value
from pennylane_qbm.engines.monte_carlo import annealing, mixing
from pennylane_qbm.engines.monte_carlo.data_terms import Sampled
from pennylane_qbm.engines.monte_carlo.landscape import Landscape
from pennylane_qbm.engines.monte_carlo.losses import data_term, settled
from pennylane_qbm.engines.monte_carlo.predictor import ANNEAL_LONGER
from pennylane_qbm.engines.monte_carlo.structure import Structure, structure_of
from pennylane_qbm.engines.monte_carlo.sweeps import generator, sampler_for, sweep_time
from pennylane_qbm.engines.monte_carlo.trained import Trained
from pennylane_qbm.losses.base import Loss
from pennylane_qbm.model.qbm import table_of
from pennylane_qbm.states.forms import form_of

_BATCH = 256
_PASSES, _FEWEST_STEPS, _MOST_STEPS = 50, 300, 5000
_EXACT, _EXACT_OFTEN = 2048**3, 640**3  # the work of an exact log Z that is done once, or often
_FROM_CHAINS, _FROM_DATA = 96, 32  # the typical states that are kept
_CHEAP_SWEEP = 3.8e5  # nanoseconds
_HUGE = 1e6
_SAMPLED = (
    "The data does not fix the classical layer, so its side of the gradient was sampled too. That "
    "has a small bias, which falls with MonteCarlo(sweeps=...)."
)
_SLOW_DOWN = "Set l2=, or give MonteCarlo a lower rate= or more sweeps=."


class ChainObjective(Objective):
    """The chains live in the descent's memory, and go on from one step to the next."""

    def __init__(self, engine: Engine, loss: Loss) -> None:
        self._structure = structure = structure_of(table_of(engine.request.model))
        super().__init__(engine, loss := settled(loss, structure))
        method = self.method
        self._num_chains = method.chains or _default_chains(structure)
        needed = 64 * self._num_chains * sum(structure.shape)
        require_memory(f"{self._num_chains:,} chains", needed, "Use fewer chains.")
        self._data = data_term(loss, structure, method.sweeps, method.temperatures)
        self._constant = loss.constant(on_device=False)
        self.loss_name = loss.name(on_device=False)
        if isinstance(self._data, Sampled):
            self.notes[_SAMPLED] = None
        self.traits = Traits(
            is_stochastic=True,
            has_values=False,
            is_replayable=False,
            uses_chains=True,
            batch_size=_BATCH,
            rate=method.rate or min(0.02, 0.1 / len(self.model.wires) ** 0.5),
            validate_every=200,
            steps=_default_steps(loss.source),
        )
        self._trouble: str | None = None  # with the last value
        self.begin({}, 0)

    def begin(self, memory: dict[str, Any], seed: int) -> None:
        self._memory, self._seed = memory, seed

    def _from_data(self, model: Landscape, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._data.spins(model, rng.permutation(self._data.batch(count, rng)), rng)

    def _chains(self, model: Landscape, rng: np.random.Generator) -> np.ndarray:
        """A copy of the chains' features. New chains start at the data."""
        if "chains" in self._memory:
            return model.features(self._memory["chains"])
        spins = self._from_data(model, self._num_chains, rng)
        return sampler_for(model).run(model.features(spins), 10, rng)

    def __call__(self, weights: np.ndarray, batch: Source | None = None) -> Point:
        if not abs(weights).max() < _HUGE:
            return Point(np.zeros_like(weights), doubt="the weights are too large to be sampled")
        memory, model = self._memory, Landscape(self._structure, weights)
        rng = generator(self._seed, step := memory.get("steps", 0))
        chains = sampler_for(model).run(self._chains(model, rng), self.method.sweeps, rng)
        rows = self._data.batch(self.traits.batch_size or _BATCH, rng)
        slopes, counting = self._data.slopes(model, rows, rng)
        slopes -= model.means(chains, 1 / chains.shape[1])
        memory.update(
            chains=self._structure.spins_of(chains).astype(np.int8),
            steps=step + 1,
            counting=0.9 * memory.get("counting", 1.0) + 0.1 * counting,
            typical=None,
        )
        return Point(self._structure.to_terms(slopes))

    def _typical(self, weights: np.ndarray) -> np.ndarray:
        """Spins from the chains, and from new ones that start at the data and so find its modes."""
        model, rng = Landscape(self._structure, weights), generator(self._seed)
        chains = self._structure.spins_of(self._chains(model, rng))
        chains = chains[:, np.arange(_FROM_CHAINS) % chains.shape[1]]
        features = model.features(np.hstack([chains, self._from_data(model, _FROM_DATA, rng)]))
        return self._structure.spins_of(sampler_for(model).run(features, 10, rng)).astype(np.int8)

    def approximation(self, memory: dict[str, Any]) -> Trained:
        options = self.method.precision, self.method.temperatures
        if memory.get("typical") is not None:
            return Trained.of(*options, memory["typical"][1])
        if "chains" in memory:
            return Trained.of(*options, memory["chains"][:, : _FROM_CHAINS + _FROM_DATA])
        return Trained(*options)

    def _annealed(self, weights: np.ndarray) -> annealing.Annealed:
        """The same estimate as the result will give."""
        checksum = zlib.crc32(weights.tobytes())
        if (self._memory.get("typical") or [None])[0] != checksum:
            self._memory["typical"] = [checksum, self._typical(weights)]
        return self.approximation(self._memory).predictor(self._structure.table, weights).annealed

    def _exact_log_partition(self, weights: np.ndarray, most_work: int) -> float | None:
        form = form_of(self._structure.table)
        return form.state(weights).log_partition if form.work <= most_work else None

    def _with_data(self, weights: np.ndarray, log_partition: float, error: float) -> Value:
        data = self._data.value(weights)
        total = float(np.hypot(error, data.standard_error or 0))
        return Value(data.loss + log_partition + self._constant, total or None, data.doubt)

    def value(self, weights: np.ndarray) -> Value:
        """Its doubts are left to ``review``, since a step back would not dispel them."""
        if (exact := self._exact_log_partition(weights, _EXACT)) is None:
            found = self._with_data(weights, *self._annealed(weights)[:2])
        else:
            found = self._with_data(weights, exact, 0.0)
        self._trouble = found.doubt
        return Value(found.loss, found.standard_error)

    def quick_value(self, weights: np.ndarray) -> Value:
        if (exact := self._exact_log_partition(weights, _EXACT_OFTEN)) is not None:
            found = self._with_data(weights, exact, 0.0)
        else:
            model, precision = Landscape(self._structure, weights), 2.5 * self.method.precision
            most = max(64, (self.method.temperatures or annealing.most_temperatures(model)) // 8)
            known = self._typical(weights)
            rough = annealing.log_partition(model, known, precision, most, generator(0))
            loss, error, doubt = self._with_data(weights, rough.value, rough.error)
            found = Value(loss, error, rough.trouble or doubt)
        self._memory["skipped"] = self._memory.get("skipped", 0) + bool(found.doubt)
        return found

    def review(self, weights: np.ndarray) -> list[Complaint]:
        faults, annealed = [], self._annealed(weights)
        is_exact = form_of(self._structure.table).work <= _EXACT
        if trouble := self._trouble or (None if is_exact else annealed.trouble):
            faults.append(
                (f"The loss may be wrong by more than its error: {trouble}.", ANNEAL_LONGER)
            )
        if "chains" in self._memory and (why := self._why_stuck(weights, annealed)):
            note = f"The chains have stopped mixing, so the gradients were biased: {why}."
            faults.append((note, _SLOW_DOWN))
        if self._memory.get("counting", 1.0) < 0.5:
            note = "The samples for the data's side of the gradient degenerated, which biased it."
            faults.append((note, _SLOW_DOWN))
        if skipped := self._memory.get("skipped"):
            note = f"The loss could not be estimated at {skipped} of the steps where it was due."
            faults.append((note, ANNEAL_LONGER))
        return [Complaint(*fault, AccuracyWarning) for fault in faults]

    def _why_stuck(self, weights: np.ndarray, annealed: annealing.Annealed) -> str | None:
        model, rng = Landscape(self._structure, weights), generator(self._seed)
        features = model.features(self._memory["typical"][1])
        sweeps, left = mixing.forget(sampler_for(model), features, rng)
        if left > mixing.STUCK:
            return f"they keep a correlation of {left:.2f} after {sweeps} sweeps"
        if not annealed.trouble and mixing.differ(model, features, annealed):
            return "they stay away from states in which the model has weight"
        return None


def _default_chains(structure: Structure) -> int:
    """A small model's steps are mostly overhead, so it gets more chains at little cost."""
    cost = sweep_time(Landscape(structure, np.zeros(structure.table.num_weights)))
    return int(np.clip(_CHEAP_SWEEP / cost, 128, 512))


def _default_steps(source: Source) -> int:
    """A small data set gets fewer steps, in which the model has less time to learn its noise."""
    rows = np.inf if source.counts is None else source.counts.sum()
    return int(np.clip(_PASSES * rows / _BATCH, _FEWEST_STEPS, _MOST_STEPS))
