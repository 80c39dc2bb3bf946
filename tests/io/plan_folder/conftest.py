import shutil

import pytest

from tests.io.plan_folder.plans import full_plan


@pytest.fixture(scope="session")
def written_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "plan"
    full_plan().write(folder, extra_files={"samples/a.csv": "a\n", "samples/b.bin": b"\0"})
    return folder


@pytest.fixture
def folder(written_once, tmp_path):
    """A plan folder that the test may change."""
    return shutil.copytree(written_once, tmp_path / "plan")
