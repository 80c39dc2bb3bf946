import textwrap

import pytest

from fastdsm.errors import InputError
from fastdsm.io.meters import read_meters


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
