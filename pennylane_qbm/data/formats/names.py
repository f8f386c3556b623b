"""The names that people give to columns and entries, as ``cells.name_of`` spells them."""

import re
from collections.abc import Iterable

from pennylane_qbm.data.formats.cells import name_of


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Names for counts, the surest first. The short ones are trusted only beside bit strings.
COUNTS = _words(
    "count counts num_occurrences occurrences frequency frequencies freq shots probability "
    "probabilities proportion"
)
SHORT_COUNTS = _words(
    "0 n p num number prob probs weight weights hits total multiplicity coincidences num_shots"
)
BASES = _words("basis bases recipe recipes measurement_basis measurement_bases meas_basis axes")
OUTCOMES = _words(
    "outcome outcomes bit bits bitstring bitstrings sample samples result results measurements"
)
VALUES = _words("expectation expval value mean expectation_value")

# What is recorded beside the data, and is neither a wire nor a count.
ANNEALER = _words("energy chain_break_fraction is_feasible")
BOOKKEEPING = ANNEALER + _words(
    "shot shot_id shot_index shot_number time timestamp date label class id index trial run "
    "repetition step"
)

_PART = re.compile(r"(?:(.*)_)?(real|re|imag|im|imaginary)(?:_(.*))?")


def complex_pairs(names: Iterable[str]) -> dict[str, tuple[str, str]]:
    """For names such as ``rho_re`` and ``rho_im``, what they share and the two, real part first."""
    real: dict[str, str] = {}
    imaginary: dict[str, str] = {}
    for name in names:
        if match := _PART.fullmatch(name_of(name)):
            stem = "_".join(part for part in (match[1], match[3]) if part and part != "part")
            (real if match[2].startswith("r") else imaginary)[stem] = name
    return {stem: (real[stem], imaginary[stem]) for stem in real if stem in imaginary}
