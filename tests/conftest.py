import os
import signal

import pytest
from hypothesis import settings

# The same examples on every run, and no clock in any verdict.
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and so would every command that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only compete with the other test processes
LONGEST = {
    "test_page", "test_probe", "test_probe_causes", "test_assumptions", "test_advise", "test_for_a_system",
    "test_engine", "test_reference", "test_docs",
}  # fmt: skip


@pytest.fixture(autouse=True)
def _no_token_from_outside(monkeypatch):
    monkeypatch.delenv("HEDGELAB_TOKEN", raising=False)


def pytest_collection_modifyitems(items):
    """The longest files start first, so that none is left running alone at the end."""
    items.sort(key=lambda item: item.path.stem not in LONGEST)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every tool, so there a skipped test is a failure."""
    report = yield
    if report.skipped and os.environ.get("HEDGELAB_REQUIRE_ALL") == "1":
        report.outcome, report.longrepr = "failed", f"skipped, but HEDGELAB_REQUIRE_ALL is set: {report.longrepr}"
    return report
