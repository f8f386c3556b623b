"""Divided differences of exp and log, which are the derivatives of those matrix functions."""

import numpy as np

FLOOR = -600.0  # the smallest log of a relative population that is kept; e^600 is still finite


def exp_slopes(logs: np.ndarray) -> np.ndarray:
    """(e^a − e^b)/(a − b) for every pair along the last axis, accurate at and near ties."""
    values = np.exp(np.maximum(logs, FLOOR))
    gaps = logs[..., :, None] - logs[..., None, :]
    slopes = values[..., :, None] - values[..., None, :]
    near = np.flatnonzero(abs(gaps) < 1e-2)
    small = gaps.flat[near]
    small[small == 0] = 1e-300
    gaps.flat[near] = 1
    slopes /= gaps
    slopes.flat[near] = values.flat[near // logs.shape[-1]] * (np.expm1(-small) / -small)
    return slopes


def logarithmic_means(values: np.ndarray) -> np.ndarray:
    """(a − b)/(log a − log b) for every pair along the last axis, and a at a tie."""
    top = values.max(axis=-1, keepdims=True)
    return exp_slopes(np.log(values / top)) * top[..., None]
