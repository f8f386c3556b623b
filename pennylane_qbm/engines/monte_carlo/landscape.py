"""The weight of each string of spins, once the other layer is summed out."""

from functools import cached_property

import numpy as np

from pennylane_qbm.engines.monte_carlo.evidence import Evidence
from pennylane_qbm.engines.monte_carlo.structure import Structure

_TINY = 1e-18  # a field of this size stands in for zero


class Landscape:
    """Given the spins, H = c + Σ_j b_j·(X_j, Y_j, Z_j), whose trace is e^(−c) Π_j 2cosh|b_j|.

    Sampling is done in single precision, which halves its time. Outcomes on the sites need double
    precision, since an unlikely one has a chance that is a small difference.
    """

    def __init__(
        self,
        structure: Structure,
        weights: np.ndarray,
        evidence: Evidence | None = None,
        *,
        precise: bool = False,
    ) -> None:
        self.structure, self.weights, self.evidence = structure, weights, evidence or Evidence()
        self.dtype = np.float64 if precise or self.evidence.axes is not None else np.float32
        self.couplings = structure.couplings(weights, self.dtype)

    def given(self, evidence: Evidence) -> "Landscape":
        """The same model, conditioned on outcomes."""
        return Landscape(self.structure, self.weights, evidence)

    @cached_property
    def tilt(self) -> np.ndarray:
        """As in :class:`Evidence`."""
        return self.evidence.tilt

    @property
    def has_blocks(self) -> bool:
        """Whether each layer can be sampled at once, given the other."""
        return self.structure.has_blocks and self.evidence.axes is None

    def features(self, spins: np.ndarray) -> np.ndarray:
        """The features of each column of spins, in this landscape's precision."""
        return self.structure.features(spins, self.dtype)

    def _vectors(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b, of shape (axes, sites, columns), and |b|."""
        shape = len(self.structure.components), self.structure.sites, fields.shape[1]
        vectors = fields[1:].reshape(shape)
        if len(vectors) == 1:
            return vectors, abs(vectors[0])
        return vectors, np.sqrt(np.einsum("ajc,ajc->jc", vectors, vectors))

    def log_traces(self, fields: np.ndarray) -> np.ndarray:
        """The log weight of each column of ``fields``, which is ``couplings @ features``."""
        vectors, size = self._vectors(fields)
        if self.evidence.axes is None:
            return log_2cosh_of_size(size).sum(axis=0) - fields[0]
        _, ground, excited = self._branches(vectors / np.maximum(size, _TINY), size)
        sites = (size + np.log(ground + excited)).sum(axis=0)
        return sites + self.evidence.missing * np.log(2) - fields[0]

    def _branches(self, unit: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, ...]:
        """The cosine from field to outcome, and the outcome's weight in each level of the site."""
        cosine = (self.evidence.axes * unit).sum(axis=0).clip(-1, 1)
        return cosine, (1 - cosine) / 2, np.exp(np.maximum(-2 * size, -600)) * (1 + cosine) / 2

    def responses(self, features: np.ndarray) -> np.ndarray:
        """Minus the slope of the log weight in each field: each operator's mean, if unmeasured."""
        fields = self.couplings @ features
        if self.has_blocks:
            np.tanh(np.negative(fields, out=fields), out=fields)
        else:
            vectors, size = self._vectors(fields)
            vectors[:] = self._site_responses(vectors, np.maximum(size, _TINY))
        fields[0] = 1
        return fields

    def _site_responses(self, vectors: np.ndarray, size: np.ndarray) -> np.ndarray:
        if self.evidence.axes is None:
            return vectors * (-np.tanh(size) / size)
        cosine, ground, excited = self._branches(unit := vectors / size, size)
        across = (self.evidence.axes - cosine * unit) * (-np.expm1(-2 * size) / (2 * size))
        return (across - (ground - excited) * unit) / (ground + excited)

    def bloch_vectors(self, features: np.ndarray) -> np.ndarray:
        """Those of the sites, if they are not measured, of shape (3, sites, columns)."""
        bloch = np.zeros((3, self.structure.sites, features.shape[1]))
        components = self.structure.components
        bloch[components] = self.responses(features)[1:].reshape(len(components), *bloch.shape[1:])
        return bloch

    def means(self, features: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
        """Minus the slope of Σ shares · log weight in each coupling."""
        responses = self.responses(features)
        responses *= np.asarray(shares, self.dtype)
        return responses @ features.T

    def pull(self, responses: np.ndarray) -> np.ndarray:
        """The field on each spin, from the terms that are linear in it, at these responses."""
        return -(self.couplings[:, 1 : 1 + self.structure.spins].T @ responses)


def log_2cosh_of_size(size: np.ndarray) -> np.ndarray:
    """log(2 cosh x) for x ≥ 0. The floor keeps single precision clear of slow, tiny numbers."""
    values = np.minimum(size, 30)
    values *= -2
    np.exp(values, out=values)
    values += 1
    np.log(values, out=values)
    values += size
    return values
