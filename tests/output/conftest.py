import shutil
from pathlib import Path

import pytest

from rsugis.output.files.folder import write_plan
from rsugis.output.web import report
from tests.output.example import example_plan


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    return write_plan(example_plan(), tmp_path_factory.mktemp("saved") / "plan")


@pytest.fixture
def no_report(monkeypatch):
    """Saves skip the report, which is slow and tested elsewhere."""
    monkeypatch.setattr(report, "render_report", lambda contents: f"cost {contents.summary['cost']}")


@pytest.fixture
def saved(original, tmp_path, no_report):
    """A saved plan to spoil."""
    return Path(shutil.copytree(original, tmp_path / "plan"))
