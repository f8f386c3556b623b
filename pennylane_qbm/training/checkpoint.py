"""A result file that also holds what is needed to resume training."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from pennylane_qbm.engines.base import Point
from pennylane_qbm.model.qbm import QBM, check_weights
from pennylane_qbm.results import storage
from pennylane_qbm.results.result import Result
from pennylane_qbm.training.record import Record


class Checkpoint:
    """Saves and restores the descents of one call to ``fit``.

    ``settings`` are all that the path of training depends on. They must match to resume.
    """

    def __init__(self, path: str | os.PathLike[str], model: QBM, settings: dict[str, Any]) -> None:
        self.path, self.model = storage.check_writable(path), model
        self.settings = {"model": storage.encode_model(model), **settings}
        self._due = 0.0

    def restore(self) -> list[Record] | None:
        """The saved records, or None if there is no file yet."""
        if not self.path.exists():
            return None
        with storage.reading(self.path) as document:
            if "resume" not in document:
                raise ValueError(
                    "It is a saved result, not a checkpoint, and is left as it is. Choose another "
                    "path, and pass weights=qbm.load(path).weights to go on from there."
                )
            saved = {"model": document["model"], **document["resume"]["settings"]}
            if changed := [name for name, value in self.settings.items() if saved[name] != value]:
                raise ValueError(
                    f"The checkpoint was made with a different {' and '.join(changed)}, and is "
                    "left as it is. Use the same arguments, or another path."
                )
            return [self._decode(entry) for entry in document["resume"]["runs"]]

    def save(self, result: Callable[[], Result], records: Sequence[Record], *, now: bool) -> None:
        """Write the file, if ``now`` or if writing has so far taken under a tenth of the time."""
        if not now and time.monotonic() < self._due:
            return
        began = time.monotonic()
        settings = {name: value for name, value in self.settings.items() if name != "model"}
        resume = {"settings": settings, "runs": [self._encode(record) for record in records]}
        storage.write(self.path, {**storage.encode(result(), exact=False), "resume": resume})
        self._due = time.monotonic() + 9 * (time.monotonic() - began)

    @staticmethod
    def _encode(record: Record) -> dict[str, Any]:
        log = [[checksum, *map(storage.to_list, point)] for checksum, point in record.log]
        return {
            "start": record.start.tolist(),
            "log": log,
            "measured": list(record.measured.items()),
        }

    def _decode(self, entry: dict[str, Any]) -> Record:
        log = [
            (
                float(checksum),
                Point(
                    check_weights(gradient, self.model),
                    storage.to_float(loss),
                    storage.to_array(error),
                ),
            )
            for checksum, gradient, loss, error in entry["log"]
        ]
        measured = {int(index): float(loss) for index, loss in entry["measured"]}
        return Record(check_weights(entry["start"], self.model), log, measured)
