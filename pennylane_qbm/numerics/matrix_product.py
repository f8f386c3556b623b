"""Exact shots from a matrix product state."""

import numpy as np

from pennylane_qbm.numerics.arrays import runs

# For X, Y and Z, the bras of the outcomes 0 and 1.
_BRAS = np.array([[[1, 1], [1, -1]], [[1, -1j], [1, 1j]], np.sqrt(2) * np.eye(2)]) / np.sqrt(2)


def sample_matrix_product(
    tensors: list[np.ndarray], bases: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One row of bits for each row of bases, which are 0, 1 or 2 for X, Y or Z.

    Each tensor has the axes left, wire and right. Wires beyond those of ``bases`` are traced out.
    """
    tensors, bits = _orthonormal_to_the_right(tensors), np.empty(bases.shape, np.uint8)
    for run in runs(len(bases), 4 * max(len(tensor) for tensor in tensors)):
        rows = np.arange(len(bits[run]))
        left = np.ones((len(rows), 1), complex)
        for wire, tensor in enumerate(tensors[: bases.shape[1]]):
            pair = (left @ tensor.reshape(len(tensor), -1)).reshape(len(rows), 2, -1)
            bras = _BRAS[bases[run, wire]]
            pair = bras[:, :, :1] * pair[:, :1] + bras[:, :, 1:] * pair[:, 1:]
            chances = np.vecdot(pair, pair).real
            bits[run, wire] = drawn = 1 * (rng.random(len(rows)) * chances.sum(1) >= chances[:, 0])
            left = pair[rows, drawn] / np.sqrt(chances[rows, drawn, None])
    return bits


def _orthonormal_to_the_right(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """The same state, in a form in which the later wires can simply be left out."""
    done, carried = [], np.ones((1, 1))
    for tensor in reversed(tensors):
        rows, carried = np.linalg.qr((tensor @ carried).reshape(len(tensor), -1).T)
        done.append(rows.T.reshape(rows.shape[1], 2, -1))
        carried = carried.T / np.linalg.norm(carried)
    return done[::-1]
