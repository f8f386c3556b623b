"""A shallow Gibbs state, tuned by minimising its free energy as measured on the device."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pennylane as qp
import scipy.optimize
from pennylane.operation import Operator

from pennylane_qbm import _checks
from pennylane_qbm.circuits.blocks.block import Block
from pennylane_qbm.circuits.experiment import Estimate, Experiment, Registers
from pennylane_qbm.circuits.preparations.ansatz import Ansatz
from pennylane_qbm.circuits.preparations.base import Bench, Preparation, Wires
from pennylane_qbm.circuits.readouts.words import Direct, Subject
from pennylane_qbm.model.pauli import IDENTITY, Sentence, Word, to_sentence
from pennylane_qbm.model.qbm import QBM, table_of

_TILTS = (np.pi / 2, 0.0, np.pi / 4)  # tried in turn from scratch, while the quality is poor
_REMEMBERED = 32  # solutions kept for warm starts


@dataclass(frozen=True)
class Shallow(Preparation):
    """``preparation="variational"``: a short circuit, tuned on the device that will run it.

    Its angles minimise the free energy ⟨H⟩ − S. The energy and its shift-rule gradient are
    measured; the entropy S is a closed form in the angles. ``qbm.qubit`` tunes on its backend and
    starts from the nearest weights that it has solved. A bare device cannot tune, so there the
    angles come from ``lightning.qubit``.

    The quality, ``device.preparation_error``, is ½ Var(H + log τ) for the prepared state τ. It is
    measured, vanishes at the Gibbs state, and near it bounds S(τ‖σ) to second order.

    Args:
        precision: The ``preparation_error`` in nats above which the state counts as poor: tuning
            from scratch then tries again, and :func:`fit` warns.
        layers: Layers of two CZ gates for each pair of coupled wires.
        steps: The most tuning steps from scratch. A warm start takes at most a fifth of them.
        seed: Seeds the first angles.
    """

    precision: float = 0.03
    _: KW_ONLY
    layers: int = 3
    steps: int = 50
    seed: int = 0
    note = "The Gibbs state is a shallow circuit, tuned with further circuits that cost omits."

    def __post_init__(self) -> None:
        _checks.positive("precision", self.precision)
        _checks.integer("layers", self.layers, 0)
        _checks.integer("steps", self.steps, 1)
        _checks.integer("seed", self.seed, 0)

    def is_poor(self, error: Estimate) -> bool:
        """Whether the measured error is above ``precision`` by more than its own noise."""
        return bool(error.value - 2 * error.standard_error > self.precision)

    def complaint(self, error: Estimate) -> tuple[str, str] | None:
        if not self.is_poor(error):
            return None
        return (
            "The variational Gibbs state was poor at times, which biases the gradient.",
            f"Its preparation_error is {float(error.value):.2g} nats, above precision="
            f"{self.precision:g}. Give qbm.Shallow more layers or steps.",
        )

    def operations(
        self, weights: np.ndarray, model: QBM, wires: Wires, bench: Bench
    ) -> list[Operator]:
        ansatz = Ansatz(model, self.layers)
        if bench.run is None:
            return ansatz.gates(np.ones(len(ansatz.slots)), wires)
        tuner = _Tuner(ansatz, table_of(model).hamiltonian(weights), bench)
        solved = bench.memory.setdefault((self, model), [])
        nearest = min(solved, key=lambda old: np.linalg.norm(old[0] - weights), default=None)
        if nearest is not None and np.array_equal(nearest[0], weights):
            _, angles, error = nearest
        else:
            angles, error = self._solve(tuner, None if nearest is None else nearest[1])
            solved[:] = [*solved[1 - _REMEMBERED :], (weights, angles, error)]
        bench.memory["error"] = error
        return ansatz.gates(angles, wires)

    def _solve(self, tuner: "_Tuner", warm: np.ndarray | None) -> tuple[np.ndarray, Estimate]:
        if warm is not None:
            angles = tuner.tune(warm, -(-self.steps // 5), 0.03)
            return angles, tuner.error(angles)
        rng, tries = np.random.default_rng(self.seed), []
        diagonal = not any(word.x for word, _ in tuner.hamiltonian)
        for tilt in sorted(_TILTS) if diagonal else _TILTS:
            angles = tuner.tune(tuner.ansatz.start(rng, tilt), self.steps, 0.2)
            tries.append((angles, tuner.error(angles)))
            if not self.is_poor(tries[-1][1]):
                return tries[-1]
        return min(tries, key=lambda found: float(found[1].value))


class _Tuner:
    def __init__(self, ansatz: Ansatz, hamiltonian: Sentence, bench: Bench) -> None:
        self.ansatz, self.bench, n = ansatz, bench, ansatz.n
        self.hamiltonian = tuple((Word(w.x << n, w.z << n), c) for w, c in hamiltonian)
        self.registers = Registers({"the model": n, "preparing the model": n})

    def _measure(self, circuits: list[list[Operator]], words: tuple[Word, ...]) -> Experiment:
        """The words' means in each circuit, as rows."""
        wires = range(2 * self.ansatz.n)
        subjects = [
            Subject(
                Block("Ansatz", gates, wires=wires), wires, self.registers, words, i * len(words)
            )
            for i, gates in enumerate(circuits)
        ]
        shape = len(circuits), len(words)
        return Experiment(
            Direct().probes(subjects), shape[0] * shape[1], lambda y: y.reshape(shape)
        )

    def free_energy(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """⟨H⟩ − S and its gradient."""
        gates = self.ansatz.gates(angles, range(2 * self.ansatz.n))
        circuits = [gates]
        for slot, angle in zip(self.ansatz.slots, angles, strict=True):
            shifted = (type(gates[slot])(angle + s * np.pi / 2, gates[slot].wires) for s in (1, -1))
            circuits += [[*gates[:slot], gate, *gates[slot + 1 :]] for gate in shifted]
        experiment = self._measure(circuits, tuple(word for word, _ in self.hamiltonian))
        means = experiment.value(self.bench.results(experiment))
        energies = means @ [c for _, c in self.hamiltonian]
        entropy, steps = self.ansatz.entropy, 1e-6 * np.eye(len(angles))
        slopes = [(entropy(angles + step) - entropy(angles - step)) / 2e-6 for step in steps]
        return energies[0] - entropy(angles), (energies[1::2] - energies[2::2]) / 2 - slopes

    def tune(self, angles: np.ndarray, steps: int, rate: float) -> np.ndarray:
        """L-BFGS without shots, and with them Adam at a falling rate."""
        if not self.bench.shots:
            options = {"maxiter": steps, "gtol": 1e-3, "maxcor": 50}
            return scipy.optimize.minimize(
                self.free_energy, angles, jac=True, method="L-BFGS-B", options=options
            ).x
        adam, current = qp.AdamOptimizer(), qp.numpy.array(angles, requires_grad=True)
        for step in range(steps):
            adam.stepsize = rate * (1 - step / steps)
            current = adam.step(None, current, grad_fn=lambda a: self.free_energy(np.array(a))[1])
        return np.array(current)

    def error(self, angles: np.ndarray) -> Estimate:
        """½ Var(H + log τ). The work wires tell which eigenvector of τ is present."""
        wires = range(2 * self.ansatz.n)
        parts = [(IDENTITY, 0.0), *self.hamiltonian, *self.ansatz.log_probability(angles)]
        operator = sum((c * word.on(wires) for word, c in parts), qp.pauli.PauliSentence())
        square = operator @ operator
        square.prune(1e-12)
        positions = dict(zip(wires, wires, strict=True))
        first, second = (
            dict(to_sentence("H", sentence.operation(wire_order=[0]), positions))
            for sentence in (operator, square)
        )
        words = tuple({**first, **second})
        linear, quadratic = (
            np.array([s.get(word, 0.0) for word in words]) for s in (first, second)
        )
        experiment = self._measure([self.ansatz.gates(angles, wires)], words).then(
            lambda rows: (
                (second.get(IDENTITY, 0.0) + rows[0] @ quadratic - (rows[0] @ linear) ** 2) / 2
            )
        )
        return experiment.estimate(self.bench.results(experiment), self.bench.shots)
