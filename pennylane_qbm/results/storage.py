"""The file format of results: versioned JSON, whose floats read back to the last bit."""

import json
import os
import uuid
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pennylane_qbm._checks import finite_array
from pennylane_qbm.data.files.text import parse_json, read_text
from pennylane_qbm.model.pauli import Sentence, Word
from pennylane_qbm.model.qbm import QBM, check_layers, from_sentences, table_of
from pennylane_qbm.results.history import Step

FORMAT, VERSION = "pennylane-qbm", 1
_NUMBERS = ("loss", "loss_error", "relative_entropy")
_TEXTS = ("loss_name", "status", "method")


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Replace the file in one step, so that a crash leaves the old one whole."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **document}, allow_nan=False)
    final = check_writable(path)
    draft = final.with_name(f".{final.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with draft.open("w", encoding="ascii") as file:
            file.write(text + "\n")
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, final)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The path with links followed, provided a file can be made there."""
    final = Path(path).expanduser().resolve()
    if not final.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {final.parent} does not exist.")
    if (final.exists() and not final.is_file()) or not os.access(final.parent, os.W_OK):
        raise OSError(f"Cannot write {path}: it must be a plain file in a folder you may write to.")
    return final


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """The file's document. Whatever then proves malformed in it becomes one clear error."""
    try:
        document = parse_json(read_text(Path(path).expanduser()))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError("It is not a result saved by pennylane-qbm.")
        if (version := document["version"]) != VERSION:
            newer = isinstance(version, int) and version > VERSION
            remedy = "It comes from a newer release: upgrade pennylane-qbm." if newer else ""
            raise ValueError(f"Its format version is {version!r}, not {VERSION}. {remedy}")
        yield document
    except ValueError as error:
        raise ValueError(f"Cannot load {path}: {error}") from error
    except (KeyError, TypeError, IndexError, AttributeError, OverflowError) as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"Cannot load {path}: it is damaged ({cause}).") from error


def encode(result: Any, *, exact: bool = True) -> dict[str, Any]:
    """A result's fields. Without ``exact``, its relative entropy is not computed for the file."""
    return {
        "model": encode_model(result.model),
        "weights": result.weights.tolist(),
        "loss": result.loss,
        "loss_error": result.loss_error,
        "relative_entropy": result.relative_entropy if exact else None,
        **{name: getattr(result, name) for name in _TEXTS},
        "notes": list(result.notes),
        "history": [
            {name: to_list(value) for name, value in vars(step).items()} for step in result.history
        ],
    }


def decode(document: dict[str, Any]) -> dict[str, Any]:
    """The inverse of ``encode``."""
    history = tuple(
        Step(
            int(step["index"]),
            to_float(step["loss"]),
            float(step["gradient_norm"]),
            to_array(step["standard_error"]),
            to_array(step["weights"]),
        )
        for step in document["history"]
    )
    return {
        "model": _decode_model(document["model"]),
        "weights": document["weights"],
        **{name: to_float(document[name]) for name in _NUMBERS},
        **{name: _text(document[name]) for name in _TEXTS},
        "notes": tuple(map(_text, document["notes"])),
        "history": history,
    }


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{value!r:.80} stands where text should")
    return value


def to_list(value: Any) -> Any:
    """An array as a list; anything else as it is."""
    return value.tolist() if isinstance(value, np.ndarray) else value


def to_array(value: Any) -> np.ndarray | None:
    """A list as an array, keeping None."""
    return None if value is None else finite_array("An array", value, real=True)


def to_float(value: Any) -> float | None:
    """A number as a float, keeping None."""
    return None if value is None else float(finite_array("A number", value, real=True))


def encode_model(model: QBM) -> dict[str, Any]:
    """Each term is a list of [coefficient, letters, positions among visible + hidden]."""
    n = len(model.wires)
    terms = [
        [[c, "".join((letters := word.letters(n)).values()), list(letters)] for word, c in sentence]
        for sentence in table_of(model).sentences
    ]
    layers = {name: list(map(_encode_wire, getattr(model, name))) for name in ("visible", "hidden")}
    return {**layers, "terms": terms}


def _decode_model(entry: dict[str, Any]) -> QBM:
    visible, hidden = check_layers(*(map(_decode_wire, entry[k]) for k in ("visible", "hidden")))
    n = len(visible) + len(hidden)
    return from_sentences([_decode_term(term, n) for term in entry["terms"]], visible, hidden)


def _decode_term(term: Any, n: int) -> Sentence:
    words = {}
    for coefficient, letters, positions in term:
        spelled = dict(zip(positions, letters, strict=True))
        valid = all(i in range(n) and p in ("X", "Y", "Z") for i, p in spelled.items())
        if not valid or len(spelled) < len(letters) or not to_float(coefficient):
            raise ValueError(f"It is damaged: {term!r:.80} is not a term on {n} wires.")
        words[Word.of(spelled, n)] = float(coefficient)
    return tuple(sorted(words.items()))


def _encode_wire(wire: Hashable) -> Any:
    if isinstance(wire, tuple):
        return [_encode_wire(part) for part in wire]
    if isinstance(wire, np.generic):
        return wire.item()
    if wire is None or isinstance(wire, str | int | float):
        return wire
    raise ValueError(
        f"To be saved, a wire label must be a string, a number or a tuple of them; got {wire!r}. "
        "Keep result.weights, and wrap them in a relabelled model with qbm.Result(model, weights)."
    )


def _decode_wire(wire: Any) -> Hashable:
    return tuple(map(_decode_wire, wire)) if isinstance(wire, list) else wire
