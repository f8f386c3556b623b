"""Names that every docstring example may use, and one BLAS thread per test worker."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np  # noqa: E402
import pennylane as qp  # noqa: E402
import pytest  # noqa: E402

import pennylane_qbm as qbm  # noqa: E402


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(np=np, qp=qp, qbm=qbm)
