import contextlib
import textwrap

import pytest

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters
from fastdsm.io.meters.scan import store
from fastdsm.io.meters.series import blocks
from fastdsm.io.text import limits


@pytest.fixture
def write(tmp_path):
    """Save text, or a list of lines, as a file."""

    def write(text, name="m.csv", encoding="utf-8"):
        if not isinstance(text, str):
            text = "\n".join(text) + "\n"
        path = tmp_path / name
        path.write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    return lambda text, **options: read_meters(write(text), **options)


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def refusal(text, **options):
        with pytest.raises(InputError) as caught:
            read(text, **options)
        return str(caught.value)

    return refusal


@pytest.fixture(scope="session")
def tiny():
    """Within this, a batch has some twenty rows, a block one meter, and the store is a file."""

    @contextlib.contextmanager
    def tiny(batch_bytes=600, block_readings=200):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(limits, "SAMPLE_BYTES", 1)
            patch.setattr(limits, "BATCH_BYTES", batch_bytes)
            patch.setattr(blocks, "BLOCK_READINGS", block_readings)
            patch.setattr(store, "IN_MEMORY_BYTES", 1000)
            yield

    return tiny
