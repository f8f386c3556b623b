"""Rounding to a geometric grid, so that one fit serves many steps of training."""

import math


def round_up(value: float, per_octave: int = 8) -> float:
    """The nearest grid point at or above ``value``."""
    return 2 ** (math.ceil(per_octave * math.log2(value)) / per_octave)


def round_down(value: float, per_octave: int = 8) -> float:
    """The nearest grid point at or below ``value``."""
    return 1 / round_up(1 / value, per_octave)
