"""Folders that refuse writing, as they do on Windows to a user who is not the administrator."""

import errno
import os
import runpy
import tempfile
from pathlib import Path

import numba
import pytest

from rsugis import DownloadError, InputError, progress
from rsugis.output.files.folder import explain_failure, require_writable
from rsugis.reading.download import download
from tests.test_layering import MODULES


class Hang(BaseException):
    """Raised in place of the two billion tries that would follow."""


@pytest.fixture
def forbidden(tmp_path, monkeypatch):
    """A folder in which nothing can be made, though `os.access` says otherwise, as on Windows."""
    folder, refusals = tmp_path / "Program Files", []
    (folder / "__pycache__").mkdir(parents=True)
    (folder / "downloads").mkdir()
    (folder / "kernel.py").write_text(
        "from rsugis.arrays import compiled\n@compiled\ndef two():\n    return 2\n"
    )

    def refusing(create):
        def refuse(path, *args, **kwargs):
            if Path(path).is_relative_to(folder):
                refusals.append(path)
                raise Hang if len(refusals) > 100 else PermissionError(errno.EACCES, "Access is denied", path)
            return create(path, *args, **kwargs)

        return refuse

    class Windows:
        name, O_TEMPORARY = "nt", 0

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr(os, "open", refusing(os.open))
    monkeypatch.setattr(os, "mkdir", refusing(os.mkdir))
    monkeypatch.setattr(tempfile, "_os", Windows())
    monkeypatch.setattr(tempfile, "TemporaryFile", tempfile.NamedTemporaryFile)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return folder


def test_a_forbidden_output_folder_is_refused_at_once(forbidden):
    with pytest.raises(InputError, match="read-only"), explain_failure(forbidden / "plan"):
        require_writable(forbidden / "plan")


def test_a_forbidden_cache_is_refused_before_the_download(forbidden, monkeypatch):
    monkeypatch.setenv("RSUGIS_CACHE", str(forbidden))
    with pytest.raises(DownloadError, match=r"Program Files.*RSUGIS_CACHE"):
        download("http://127.0.0.1:0/feed.zip")


def test_an_administrators_installation_compiles_into_the_users_cache(forbidden):
    assert runpy.run_path(str(forbidden / "kernel.py"), run_name="rsugis")["two"]() == 2
    assert list(Path(os.environ["RSUGIS_CACHE"]).glob("compiled/*/kernel.two*.nbi"))
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize("long_wait", [0, 600])
def test_with_no_folder_at_all_it_compiles_each_time_and_says_so_if_the_wait_is_long(
    forbidden, monkeypatch, capsys, long_wait
):
    monkeypatch.setenv("RSUGIS_CACHE", str(forbidden / "cache"))
    monkeypatch.setattr(progress, "_COMPILING", progress._Compiling())
    monkeypatch.setattr(progress, "_LONG_WAIT_SECONDS", long_wait)
    with progress.step("Solving"):
        assert runpy.run_path(str(forbidden / "kernel.py"), run_name="rsugis.kernel")["two"]() == 2
    assert capsys.readouterr().err.count("Every run will do so, until you set RSUGIS_CACHE") == (
        not long_wait
    )


def test_nothing_else_asks_numba_for_a_cache():
    assert [name for name, path in MODULES.items() if "cache=True" in path.read_text("utf-8")] == []
