"""Checks that turn users' matrices, vectors and weights into valid states."""

from typing import Any

import numpy as np
import scipy.linalg

from pennylane_qbm._checks import finite_array
from pennylane_qbm.data.ensembles import Ensemble
from pennylane_qbm.data.sources import Rows, Source

ROUNDING = 1e-5  # covers float32, and numbers printed to six decimals
_TIE = 1e-3  # eigenvalues that differ by a smaller share of their size count as tied
_PROJECT = "If this is a noisy estimate, pass project=True to take the nearest valid state."


def check_dimension(name: str, dimension: int) -> None:
    """Check that ``dimension`` is that of one or more qubits."""
    if dimension < 2 or dimension & (dimension - 1):
        raise ValueError(f"{name} must be a power of two (2, 4, 8, ...); got {dimension}.")


def non_negative(name: str, values: Any, count: int | None = None) -> np.ndarray:
    """Return a vector of non-negative numbers that are not all zero."""
    array = finite_array(name, values, real=True)
    if array.ndim != 1 or count not in (None, len(array)):
        raise ValueError(f"{name} must have shape ({count or 'n'},); got {array.shape}.")
    if not array.size:
        raise ValueError(f"{name} must not be empty.")
    if array.min() < -1e-7 * array.max():
        raise ValueError(f"{name} must not be negative; got {array.min():g} at {array.argmin()}.")
    if not array.any():
        raise ValueError(f"{name} must have a positive entry; got only zeros.")
    return array.clip(0)


def mixture(name: str, states: np.ndarray, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors along the last axis, and weights that sum to one. Zero weights are left out."""
    if not states.size:
        raise ValueError(f"{name} must hold at least one state; got an empty array.")
    norms = np.linalg.norm(states, axis=-1, keepdims=True)
    if abs(norms - 1).max() > ROUNDING:
        index = np.unravel_index(abs(norms - 1).argmax(), norms.shape)
        raise ValueError(
            f"{name} must have norm 1; {name}{[int(i) for i in index[:-1]]} has norm "
            f"{norms[index]:g}. Divide each vector by its norm."
        )
    count = len(states)
    shares = np.ones(count) if weights is None else non_negative("weights", weights, count)
    return (states / norms)[shares > 0], shares[shares > 0] / shares.sum()


def once_each(shares: np.ndarray, weights: Any) -> np.ndarray | None:
    """The counts of states that came without weights, which makes them samples."""
    return np.ones(len(shares), np.int64) if weights is None and len(shares) > 1 else None


def distribution(name: str, values: Any, project: bool) -> np.ndarray:
    """Weights that are not negative. ``project`` mends quasi-probabilities, and keeps their sum."""
    array = finite_array(name, values, real=True)
    if array.ndim == 1 and array.sum() > 0 and array.min() < -1e-7 * array.max():
        if not project:
            raise ValueError(
                f"{name} must not be negative; got {array.min():g} at {array.argmin()}. If these "
                "are quasi-probabilities, pass project=True to take the nearest distribution."
            )
        array = array.sum() * _nearest_distribution(array / array.sum())
    return non_negative(name, array)


def reverse_wires(name: str, values: Any, axes: int) -> np.ndarray:
    """The array with the wires in the opposite order along its last ``axes`` axes."""
    array = finite_array(name, values)
    for axis in range(-min(axes, array.ndim), 0):
        check_dimension(f"The size of {name}", size := array.shape[axis])
        order = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
        array = array.take(order, axis)
    return array


def from_probabilities(name: str, probabilities: Any, project: bool = False) -> Source:
    """Classical data from the probability of each basis state."""
    values = distribution(name, probabilities, project)
    check_dimension(f"The length of {name}", len(values))
    if abs(values.sum() - 1) > ROUNDING:
        raise ValueError(f"{name} must sum to 1; got {values.sum():.6g}. Divide it by its sum.")
    return Rows.from_probabilities(values)


def from_vectors(name: str, vectors: Any, weights: Any = None) -> Source:
    """An ensemble from one state vector, or from one per row."""
    array = np.atleast_2d(finite_array(name, vectors))
    if array.ndim != 2:
        raise ValueError(
            f"{name} must have shape (states, 2^n); got {array.shape}. For amplitudes wire by "
            "wire use Target.from_product_states."
        )
    array, shares = mixture(name, array, weights)
    check_dimension(f"The length of each of {name}", array.shape[1])
    return Ensemble(array, shares).seen(once_each(shares, weights))


def from_matrix(name: str, matrix: Any, *, project: bool, merged: bool = False) -> Source:
    """The eigenstates of a density matrix; basis states if it is diagonal and not ``merged``."""
    rho = finite_array(name, matrix)
    if rho.ndim != 2 or rho.shape[0] != rho.shape[1]:
        raise ValueError(
            f"{name} must be a square matrix; got shape {rho.shape}. For state vectors use "
            "Target.from_states."
        )
    check_dimension(f"The size of {name}", len(rho))
    if not project and (defect := abs(rho - rho.conj().T).max()) > ROUNDING:
        raise ValueError(f"{name} must be Hermitian; it is off by {defect:.3g}. {_PROJECT}")
    rho = (rho + rho.conj().T) / 2
    if not merged and np.count_nonzero(rho) == np.count_nonzero(rho.diagonal()):
        return Rows.from_probabilities(_spectrum(name, rho.diagonal().real, project))
    values, vectors = np.linalg.eigh(rho)
    values = _spectrum(name, values, project)
    kept = values > len(rho) * np.finfo(float).eps * values.max()
    eigenstates = vectors.T[kept], values[kept] / values[kept].sum()
    if merged:
        return Ensemble(*eigenstates, merged=True)
    return Ensemble(*_toward_basis_states(*eigenstates), identity=eigenstates)


def _toward_basis_states(vectors: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same mixture, with tied eigenvectors turned as near to basis states as they can be.

    The eigenvectors of tied eigenvalues are arbitrary, so rounding would otherwise pick the items.
    """
    vectors, values = vectors.copy(), values.copy()
    ends = np.flatnonzero(np.diff(values) > _TIE * values[1:]) + 1
    for group in np.split(np.arange(len(values)), ends):
        if len(group) > 1:
            scaled = vectors[group] * np.sqrt(values[group, None])
            pivots = scipy.linalg.qr(scaled, mode="r", pivoting=True)[1][: len(group)]
            turned = scipy.linalg.polar(scaled[:, pivots])[0].conj().T @ scaled
            norms = np.linalg.norm(turned, axis=1)
            vectors[group], values[group] = turned / norms[:, None], norms**2
    return vectors, values


def _spectrum(name: str, values: np.ndarray, project: bool) -> np.ndarray:
    total = values.sum()
    if total <= 0 or (not project and abs(total - 1) > ROUNDING):
        raise ValueError(f"{name} must have trace 1; got {total:.6g}. Divide it by its trace.")
    if project:
        return _nearest_distribution(values / total)
    if values.min() < -ROUNDING:
        raise ValueError(
            f"{name} must be positive semidefinite, but it has the negative eigenvalue "
            f"{values.min():.3g}. {_PROJECT}"
        )
    return values.clip(0)


def _nearest_distribution(values: np.ndarray) -> np.ndarray:
    """The Euclidean projection onto the simplex, which gives the nearest state in 2-norm."""
    excess = (np.sort(values)[::-1].cumsum() - 1) / np.arange(1, len(values) + 1)
    return (values - excess.max()).clip(0)
