"""Digests that tell operators, models and options apart.

Python's ``hash`` may collide, as it does for −1 and −2, and PennyLane's reads arrays only as far as
they are printed. Neither can stand in for equality.
"""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import singledispatch
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.operation import Operator

from pennylane_qbm.model.qbm import QBM, table_of

StandIn = Callable[[Any], Any]


def digest(value: Any, stand_in: StandIn) -> bytes:
    """Bytes that differ wherever the values do.

    ``stand_in`` gives plain data for an object whose content cannot be read, such as a function.
    """
    return hashlib.sha256(repr(spell(value, stand_in)).encode()).digest()


@singledispatch
def spell(value: Any, stand_in: StandIn) -> Any:
    """The value as nested lists of strings, bytes and numbers, which print in full."""
    if is_dataclass(value):
        return spell([type(value), *(getattr(value, f.name) for f in fields(value))], stand_in)
    if scipy.sparse.issparse(value):
        matrix = value.tocoo()
        return spell([matrix.shape, matrix.row, matrix.col, matrix.data], stand_in)
    return spell(stand_in(value), stand_in)


@spell.register
def _constant(value: str | bytes | int | float | complex | None, stand_in: StandIn) -> Any:
    return value.item() if isinstance(value, np.generic) else value


@spell.register
def _array(value: np.ndarray | np.generic, stand_in: StandIn) -> Any:
    array = np.asarray(value)
    if array.dtype == object or not array.ndim:
        return spell(array.tolist(), stand_in)
    return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).digest()]


@spell.register(list)
@spell.register(tuple)
@spell.register(range)
@spell.register(qp.wires.Wires)
def _sequence(value: Any, stand_in: StandIn) -> Any:
    return [spell(entry, stand_in) for entry in value]


@spell.register
def _set(value: set | frozenset, stand_in: StandIn) -> Any:
    return sorted(_sequence(value, stand_in), key=repr)


@spell.register
def _mapping(value: Mapping, stand_in: StandIn) -> Any:
    return _sequence(value.items(), stand_in)


@spell.register
def _class(value: type, stand_in: StandIn) -> Any:
    """PennyLane may move its classes between modules, so only the package is named."""
    name = [value.__module__.partition(".")[0], value.__qualname__]
    return name if name[0] == "pennylane" else [*name, spell(stand_in(value), stand_in)]


@spell.register
def _model(value: QBM, stand_in: StandIn) -> Any:
    return [table_of(value).digest, spell(value.wires, stand_in)]


@spell.register
def _operator(value: Operator, stand_in: StandIn) -> Any:
    operands = getattr(value, "operands", ())
    settings = {key: entry for key, entry in value.hyperparameters.items() if key != "operands"}
    return _sequence([type(value), value.wires, value.data, operands, settings], stand_in)


def lasting_digest(op: qp.operation.Operator) -> bytes:
    """The same in every process. A gate that holds the user's own code is known by its effect."""
    unread: list[Any] = []
    spelled = digest(op, unread.append)
    if not unread:
        return spelled
    if op.has_decomposition:
        effect = [lasting_digest(gate) for gate in op.decomposition()]
    else:
        effect = op.kraus_matrices() if isinstance(op, qp.operation.Channel) else [qp.matrix(op)]
    return digest([spelled, effect], np.asarray)
