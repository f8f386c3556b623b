"""σ_v as a mixture of product states, for models that factorise given their hidden bits.

Then σ_v = Σ_h p_h ⊗_i ρ_hi, and neither it nor a derivative needs an eigenvector of H. A wire's
2×2 matrix is held as 4 numbers. The wires are cut into two halves, so that the sum over h is one
matrix product and no sector ever holds a whole matrix.
"""

import numpy as np

from pennylane_qbm.exact.factorised import Factorised, polarisation
from pennylane_qbm.exact.reduced import is_resolved, logarithmic_means, positive_eigh
from pennylane_qbm.exact.thermal import dagger

_HALF_PAULIS = np.array([[0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]]) / 2
_HALF_IDENTITY = np.array([1, 0, 0, 1]) / 2


class Separable:
    """σ_v, and derivatives of expectation values in it."""

    def __init__(self, layers: Factorised, coefficients: np.ndarray) -> None:
        self._layers, self._coefficients, n = layers, coefficients, layers.sites
        self._shares = np.exp(layers.distribution(coefficients)[1])
        self._fields = layers.site_fields(coefficients, layers.all_features())
        self._size = np.linalg.norm(self._fields, axis=0)
        paulis = _HALF_PAULIS if self._fields[1].any() else _HALF_PAULIS.real
        bloch = (self._fields * polarisation(self._size)).transpose(1, 2, 0)
        self._sites = np.split(_HALF_IDENTITY + bloch @ paulis, [n // 2])
        self._products = [_partial_products(half) for half in self._sites]
        self._interleaved = np.arange(2 * n).reshape(2, n).T.ravel()  # rows and columns by wire

    def dense(self) -> np.ndarray:
        """σ_v in the computational basis."""
        left, right = (products[-1] for products in self._products)
        tensor = ((left.T * self._shares) @ right).reshape((2,) * len(self._interleaved))
        return tensor.transpose(np.argsort(self._interleaved)).reshape(1 << self._layers.sites, -1)

    def response(self, observable: np.ndarray) -> np.ndarray:
        """The derivative of Tr[σ_v O] in the coefficient of each word."""
        left, right = (products[-1] for products in self._products)
        tensor = observable.T.reshape((2,) * len(self._interleaved)).transpose(self._interleaved)
        tensor = tensor.reshape(left.shape[1], -1)
        others = right @ tensor.T, left @ tensor
        values = (others[0] * left).sum(axis=1).real  # of O in each sector
        halves = map(_environments, self._sites, self._products, others)
        slopes = (np.array([e for half in halves for e in half]) @ _HALF_PAULIS.T).real
        by_field = self._through_bloch_vectors(slopes.transpose(2, 0, 1)) * self._shares
        features, centred = self._layers.all_features(), values - self._shares @ values
        by_share = self._layers.means(self._coefficients, features, self._shares * centred)
        return self._layers.to_words(by_field, features) - by_share

    def _through_bloch_vectors(self, slopes: np.ndarray) -> np.ndarray:
        """Derivatives in the Bloch vectors −tanh|b| b/|b|, as derivatives in the fields b."""
        axis = self._fields / np.maximum(self._size, 1e-100)
        across, along = polarisation(self._size), np.tanh(self._size) ** 2 - 1
        return across * slopes + (along - across) * (axis * slopes).sum(axis=0) * axis


def _partial_products(sites: np.ndarray) -> list[np.ndarray]:
    """In each sector, the tensor product of the first 0, 1, 2, ... wires."""
    products = [np.ones((sites.shape[1], 1))]
    for site in sites:
        products.append((products[-1][:, :, None] * site[:, None]).reshape(len(site), -1))
    return products


def _environments(sites: np.ndarray, products: list[np.ndarray], rest: np.ndarray) -> list:
    """For each wire, ``rest`` contracted with all the other wires."""
    found = []
    for site, before in zip(sites[::-1], products[-2::-1], strict=True):
        rest = rest.reshape(len(site), -1, 4)
        found.append((before[:, None] @ rest)[:, 0])
        rest = rest @ site[:, :, None]
    return found[::-1]


class SeparableCrossEntropy:
    """−Tr[ρ log σ_v]. It holds only if ``is_resolved``: σ_v is then far enough from singular."""

    def __init__(self, state: Separable, rho: np.ndarray) -> None:
        self._state = state
        self._values, self._basis = positive_eigh(state.dense())
        self._rho = dagger(self._basis) @ rho @ self._basis
        shares = self._rho.diagonal().real
        self.is_resolved = is_resolved(self._values, shares)
        self.value = float(-shares @ np.log(self._values))

    def word_gradient(self) -> np.ndarray:
        """The derivative in the coefficient of each word."""
        pulled = self._basis @ (self._rho / logarithmic_means(self._values)) @ dagger(self._basis)
        return -self._state.response(pulled)
