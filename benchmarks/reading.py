"""Reading large files of samples: the time and the peak memory against the file's size."""

import gzip
import json
import re
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import pennylane_qbm as qbm
from benchmarks.tools import isolated, seconds, table


def _text(bits: np.ndarray, delimiter: str = "") -> bytes:
    step = 2 if delimiter else 1
    codes = np.full((len(bits), step * bits.shape[1] + 2 - step), ord(delimiter or "\n"), np.uint8)
    codes[:, : step * bits.shape[1] : step], codes[:, -1] = bits + ord("0"), ord("\n")
    return codes.tobytes()


def _files(folder: Path, size: int) -> Iterator[tuple[str, Path, int, dict]]:
    """Each case's name, its file, the bytes that it has unpacked, and its options."""

    def bits(wires: int, row_bytes: int) -> np.ndarray:
        return np.random.default_rng(0).integers(2, size=(size // row_bytes, wires), dtype=np.uint8)

    def saved(name: str, data: bytes) -> tuple[Path, int]:
        (folder / name).write_bytes(gzip.compress(data, 1) if name.endswith(".gz") else data)
        return folder / name, len(data)

    yield "CSV, 8 wires", *saved("a.csv", _text(bits(8, 16), ",")), {}
    yield "CSV, 160 wires", *saved("a.csv", _text(bits(160, 320), ",")), {}
    yield "The same, in gzip", *saved("a.csv.gz", _text(bits(160, 320), ",")), {}
    yield "The same, transposed", *saved("a.csv", _text(bits(160, 320).T, ",")), {"transpose": True}
    yield "Bit strings, 24 wires", *saved("a.txt", _text(bits(24, 25))), {}
    yield "Bit strings, 100 wires", *saved("a.txt", _text(bits(100, 101))), {}
    np.save(path := folder / "a.npy", bits(24, 24))
    yield "`.npy` of bytes, 24 wires", path, path.stat().st_size, {}
    rows = bits(8, 26).tolist()
    yield "JSON lists, 8 wires", *saved("a.json", json.dumps(rows).encode()), {}


def _read(path: Path, options: dict) -> tuple[float, float]:
    """The CPU time, and the MB that the process held before."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of the imports
    [kibibytes] = re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())
    start = time.process_time()
    qbm.Target.from_file(path, **options)
    return time.process_time() - start, int(kibibytes) / 977


def reading(sizes: tuple[int, ...] = (10**7, 5 * 10**7)) -> str:
    rows = []
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            for name, path, unpacked, options in _files(Path(folder), size):
                (spent, before), peak = isolated(_read, path, options)
                extra, megabytes = peak - before, unpacked / 1e6
                ratio = f"{extra / megabytes:.1f}"
                rows.append((name, f"{megabytes:.0f} MB", seconds(spent), f"{extra:.0f} MB", ratio))
    return table(("File", "Unpacked size", "Time", "Peak memory", "Memory ÷ size"), rows)
