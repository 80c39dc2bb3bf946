import pytest


@pytest.fixture
def csv(tmp_path):
    """Write lines to a file, and return its path."""

    def write(*lines, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_text("\n".join(lines) + "\n", encoding)
        return path

    return write
