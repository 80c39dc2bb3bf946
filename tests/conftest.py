import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.commands import run as run

settings.register_profile(
    "fastdsm",
    max_examples=30 * int(os.environ.get("FASTDSM_EXAMPLES_FACTOR", "1")),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.data_too_large],
)
settings.load_profile("fastdsm")

# A shell starts a background job with SIGINT ignored, and children inherit that. The tests of
# Ctrl-C would then wait for ever.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of public meter files."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FASTDSM_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no meter data at {folder}; set FASTDSM_DATA to its folder")
    return folder


@pytest.fixture
def csv(tmp_path):
    """Write lines to a file, and return its path."""

    def write(*lines, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_text("\n".join(lines) + "\n", encoding)
        return path

    return write
