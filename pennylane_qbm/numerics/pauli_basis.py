"""Matrices as sums over all Pauli words, ordered like base-4 numbers with the digits I, X, Y, Z."""

import numpy as np

_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]])


def _on_each_wire(matrix: np.ndarray, vector: np.ndarray, n: int) -> np.ndarray:
    for _ in range(n):  # each product also moves the wire that it has done to the end
        vector = vector.reshape(4, -1).T @ matrix.T
    return vector.ravel()


def _by_wire(n: int) -> np.ndarray:
    """The axes of a matrix's rows and columns, wire by wire."""
    return np.arange(2 * n).reshape(2, n).T.ravel()


def pauli_expectations(matrix: np.ndarray) -> np.ndarray:
    """Tr[A P] for every word P, for a Hermitian matrix A or for each of a stack."""
    n = matrix.shape[-1].bit_length() - 1
    entries = matrix.reshape((-1,) + (2,) * 2 * n).transpose(*1 + _by_wire(n), 0)
    values = _on_each_wire(_PAULIS.conj(), entries, n).real
    return np.ascontiguousarray(values).reshape(*matrix.shape[:-2], -1)


def from_pauli_coefficients(coefficients: np.ndarray) -> np.ndarray:
    """Σ c_P P, or that for each row. It is a real array if it has no imaginary part."""
    n = (coefficients.shape[-1].bit_length() - 1) // 2
    entries = _on_each_wire(_PAULIS.T, coefficients.T, n).reshape((-1,) + (2,) * 2 * n)
    entries = entries.transpose(0, *1 + np.argsort(_by_wire(n)))
    matrix = entries.reshape(*coefficients.shape[:-1], 1 << n, -1)
    return matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)
