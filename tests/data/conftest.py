import pytest

import pennylane_qbm as qbm


@pytest.fixture
def read(tmp_path):
    """Writes text or bytes to a file, and reads that as a target."""

    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return qbm.Target.from_file(tmp_path / name, **options)

    return read
