"""Targets known through Pauli expectation values, or through shots in Pauli bases."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np

from pennylane_qbm._checks import finite_array
from pennylane_qbm.data import bits, states
from pennylane_qbm.data.sources import Rows, Source
from pennylane_qbm.model.pauli import IDENTITY, Word, dense, to_indices


class IncompleteError(ValueError):
    """A method needs expectation values that the target does not have."""


class Partial(Source):
    """A state of which some Pauli expectations are known. It is a single item."""

    shares = np.ones(1)

    @abc.abstractmethod
    def lookup(self, word: Word) -> float | None:
        """The expectation of ``word``, or None if the data does not give it."""

    def knows(self, word: Word) -> bool:
        return self.lookup(word) is not None

    def _missing(self, words: Iterable[Word], need: str) -> IncompleteError:
        absent = list(islice((word for word in words if self.lookup(word) is None), 9))
        names = ", ".join(word.text(self.num_wires) for word in absent[:8])
        return IncompleteError(
            f"The target's expectations are incomplete. {need}; missing: {names}"
            f"{', ...' if len(absent) > 8 else ''}. Supply them, or choose what needs only the "
            'visible words of the terms: method="variational", or a model without hidden units.'
        )

    def expectations(self, words: Sequence[Word]) -> np.ndarray:
        values = [self.lookup(word) for word in words]
        if None in values:
            raise self._missing(words, "The model needs the visible word of each of its terms")
        return np.array(values)[:, None]

    @property
    def factor(self) -> np.ndarray:
        raise self._missing(_all_words(self.num_wires), "This method needs the whole state")

    @cached_property
    def entropy(self) -> None:
        return None

    @cached_property
    def rows(self) -> Rows:
        size = 1 << self.num_wires
        if any(self.lookup(Word(0, z)) is None for z in range(size)):
            raise self._missing((Word(0, z) for z in range(size)), "This needs every word of Z")
        values = self.expectations([Word(0, z) for z in range(size)])
        probabilities = _walsh(values[:, 0]) / size
        if probabilities.min() < -states.ROUNDING:
            raise ValueError(
                f"The target's Z expectations give the negative probability "
                f"{probabilities.min():.3g}. Pass the Z-basis shots to Target.from_samples."
            )
        return Rows.from_probabilities(probabilities)


class Expectations(Partial):
    """A table of expectation values."""

    def __init__(self, values: dict[Word, float], num_wires: int) -> None:
        self.values, self.num_wires = {**values, IDENTITY: 1.0}, num_wires

    def lookup(self, word: Word) -> float | None:
        return self.values.get(word)

    def content(self) -> Sequence[np.ndarray]:
        return [np.array(repr((self.num_wires, sorted(self.values.items()))))]


class Shots(Partial):
    """Outcomes with the basis of each bit, as 0, 1, 2 for X, Y, Z."""

    def __init__(self, outcomes: np.ndarray, bases: np.ndarray) -> None:
        self.outcomes, self.bases, self.num_wires = outcomes, bases, outcomes.shape[1]

    def lookup(self, word: Word) -> float | None:
        letters = word.letters(self.num_wires)
        wanted = ["XYZ".index(letter) for letter in letters.values()]
        usable = (self.bases[:, list(letters)] == wanted).all(axis=1)
        parities = self.outcomes[:, list(letters)][usable].sum(axis=1) % 2
        return float(1 - 2 * parities.mean()) if usable.any() else None

    def content(self) -> Sequence[np.ndarray]:
        return self.outcomes, self.bases


def from_expectations(expectations: Any, project: bool) -> Source:
    """A state if every word is given, and otherwise the table itself."""
    if not isinstance(expectations, Mapping) or not all(isinstance(k, str) for k in expectations):
        raise TypeError(
            f"expectations must be a dict such as {{'XZ': 0.5}}; got {expectations!r:.80}."
        )
    if not expectations:
        raise ValueError("expectations must hold at least one value; it is empty.")
    keys = [key.upper() for key in expectations]
    n = bits.letters("The keys of expectations", keys, "IXYZ").shape[1]
    if len(set(keys)) < len(keys):
        raise ValueError(f"expectations must give each word once; got {max(keys, key=keys.count)}.")
    numbers = finite_array("expectations", list(expectations.values()), real=True).tolist()
    values = {Word.of(dict(enumerate(k)), n): v for k, v in zip(keys, numbers, strict=True)}
    if abs((trace := values.pop(IDENTITY, 1.0)) - 1) > states.ROUNDING:
        raise ValueError(f"expectations[{'I' * n!r}] is the trace and must be 1; got {trace}.")
    if len(values) == 4**n - 1:
        return _invert(values, n, project)
    for word, value in values.items():
        if abs(value) > 1 + states.ROUNDING and not project:
            raise ValueError(
                f"expectations[{word.text(n)!r}] must lie in [-1, 1]; got {value}. Pass "
                "project=True to clip it."
            )
    return Expectations({word: min(max(v, -1.0), 1.0) for word, v in values.items()}, n)


def from_measurements(outcomes: Any, bases: Any, project: bool) -> Source:
    """A state if all 3^n bases occur, and otherwise the shots themselves."""
    rows = bits.parse("outcomes", outcomes)
    if isinstance(bases, str):
        bases = [bases] * len(rows)
    try:
        strings = ["".join(row).replace(" ", "").upper() for row in bases]
    except TypeError as error:
        raise TypeError(f"bases must be rows of X, Y and Z; got {bases!r:.80}.") from error
    table = bits.letters("bases", strings or [""], "XYZ")
    if table.shape != rows.shape:
        raise ValueError(f"bases must have the shape of outcomes, {rows.shape}; got {table.shape}.")
    n = rows.shape[1]
    if len(set(strings)) < 3**n:
        return Shots(rows, table)
    return _invert(_pooled(rows, table), n, project)


def _pooled(outcomes: np.ndarray, bases: np.ndarray) -> dict[Word, float]:
    """Every word's mean over all the shots that measure it."""
    n = outcomes.shape[1]
    size = 1 << n
    keys = to_indices(bases < 2) * size + to_indices(bases > 0)
    settings, setting = np.unique(keys, return_inverse=True)
    counts = np.bincount(setting * size + to_indices(outcomes), minlength=len(settings) * size)
    sums = _walsh(counts.reshape(-1, size).astype(float))
    words = (settings[:, None] & (np.arange(size) * (size + 1))).ravel()
    means = np.bincount(words, sums.ravel()) / np.bincount(words, np.repeat(sums[:, 0], size))
    return {Word(*divmod(key, size)): mean for key, mean in enumerate(means.tolist()) if key}


def _walsh(values: np.ndarray) -> np.ndarray:
    """Σ_i (−1)^(z·i) values[..., i], for every z."""
    shape = values.shape
    for bit in range(shape[-1].bit_length() - 1):
        pairs = values.reshape(-1, 2, 1 << bit)
        values = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], axis=1)
    return values.reshape(shape)


def _invert(values: dict[Word, float], n: int, project: bool) -> Source:
    rho = dense(((IDENTITY, 1.0), *values.items()), n) / 2**n
    return states.from_matrix("The estimated state", rho, project=project, merged=True)


def _all_words(n: int) -> Iterable[Word]:
    return (Word.of(dict(enumerate(letters)), n) for letters in product("IXYZ", repeat=n))
