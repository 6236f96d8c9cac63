import shutil

import pytest

from .pinning import Pins


@pytest.fixture
def pins(request):
    return Pins(request.config.getoption("--rewrite-pins"))


@pytest.fixture
def samples(data, tmp_path, monkeypatch):
    """Works in a copy of what the release stored, so that paths are short and the same everywhere."""
    folder = shutil.copytree(data / "formats" / "178a96a", tmp_path / "samples")
    monkeypatch.chdir(folder)
    return folder
