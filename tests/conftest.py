import os
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["QT_QPA_PLATFORM"] = os.environ.get("EOTD_TEST_QT_PLATFORM", "offscreen")  # xcb, under Xvfb

import pytest
from hypothesis import HealthCheck, Phase, settings

from tests.helpers import ROOT, Processes

SHARED_DATA = ROOT.parent / "shared" / "data"

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
# Shrinking a failure can take many minutes, so only the long profile does it.
settings.register_profile(
    "seeded", derandomize=True, max_examples=150, phases=[Phase.explicit, Phase.generate], **_COMMON
)
settings.register_profile("fuzz", max_examples=10_000, **_COMMON)  # --hypothesis-profile fuzz
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    if not SHARED_DATA.is_dir():
        pytest.skip("the third-party data is not in ../shared/data; docs/results.md names its sources")
    return SHARED_DATA


@pytest.fixture(autouse=True, scope="session")
def _own_settings_folder(tmp_path_factory):
    """So that no window started here changes the user's saved layout."""
    os.environ["XDG_CONFIG_HOME"] = str(tmp_path_factory.mktemp("config"))
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def start():
    """Starts commands in the background, and kills any that the test leaves running."""
    processes = Processes()
    yield processes.start
    processes.close()


def pytest_terminal_summary(terminalreporter):
    """One line for each thing that is missing, however many tests need it."""
    reasons = Counter(
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", ())
    )
    for reason, count in reasons.items():
        terminalreporter.write_line(f"{count} skipped: {reason}")
