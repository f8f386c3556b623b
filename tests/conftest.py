import os
from pathlib import Path

import pytest

OUTSIDE = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture
def outside():
    """The folder of real outside data, which is not part of the project."""
    if not OUTSIDE.is_dir():
        pytest.skip("the outside data (../shared/data) is absent")
    return OUTSIDE


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """With QBM_REQUIRE_EXTRAS set, a test that skips for want of an extra fails instead."""
    report = yield
    required = os.environ.get("QBM_REQUIRE_EXTRAS")
    if required and report.skipped and "could not import" in str(report.longrepr):
        report.outcome = "failed"
    return report
