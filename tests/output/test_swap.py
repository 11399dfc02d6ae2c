"""Files are replaced all together or not at all, whenever the run is killed or fails."""

import errno
import itertools
import os
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rsugis.output.files import swap
from rsugis.output.files.swap import recover, replace_files

EARLIER = {"a.txt": "old a", "b.txt": "old b", "inputs/stale.txt": "stale"}
LATER = {"a.txt": "new a", "b.txt": "new b", "more/c.txt": "new c"}
THEIRS = {"notes.txt": "mine", "maps/north.txt": "mine too"}

forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(folder, files=LATER):
    def write(new):
        put(new, files)
        return [*EARLIER, *LATER]

    replace_files(folder, write)


def visible(folder):
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    return {name: (folder / name).read_text() for name in names if not name.startswith(".")}


def litter(folder):
    return [path.name for path in folder.rglob(".*")]


def killed_at(step, action):
    """Run `action` in a child, with SIGKILL before its step-th change to the disk. Was it killed?"""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def audit(event, _):
            changes = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.link", "ctypes.dlopen")
            if event in changes and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(audit)
            action()
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def after_every_kill(root, files):
    """Yield the folder, first holding `files`, as a save leaves it when killed at each step in turn."""
    folder = root / "parent" / "plan"
    for step in itertools.count():
        shutil.rmtree(folder.parent, ignore_errors=True)
        folder.parent.mkdir()
        put(folder, files)
        if not killed_at(step, lambda: save(folder)):
            assert step > 5
            return
        yield folder


@pytest.fixture
def no_exchange(monkeypatch):
    """As on Windows, or in a folder that is a mount point."""
    monkeypatch.setattr(swap, "_MAX_ENTRIES", 0)


@forks
def test_a_kill_at_any_step_shows_other_programs_the_earlier_files_or_the_later(tmp_path):
    try:
        put(tmp_path, {"x/x": "", "y/y": ""})
        swap._exchange(tmp_path / "x", tmp_path / "y")
    except OSError:
        pytest.skip("this file system cannot exchange two folders")
    seen = []
    for folder in after_every_kill(tmp_path, EARLIER | THEIRS):
        seen.append([EARLIER | THEIRS, LATER | THEIRS].index(visible(folder)))
        save(folder)
        assert (visible(folder), litter(folder.parent)) == (LATER | THEIRS, [])
    assert seen == sorted(seen) and {*seen} == {0, 1}


@forks
def test_without_an_exchange_a_kill_at_any_step_is_recovered_from(tmp_path, no_exchange):
    seen = []
    for folder in after_every_kill(tmp_path, EARLIER | THEIRS):
        recover(folder)
        seen.append([EARLIER | THEIRS, LATER | THEIRS].index(visible(folder)))
    assert seen == sorted(seen) and {*seen} == {0, 1}


@forks
def test_a_kill_in_a_first_save_leaves_no_folder_or_a_whole_one(tmp_path):
    for folder in after_every_kill(tmp_path, {}):
        assert not folder.exists() or visible(folder) == LATER
        save(folder)
        assert (visible(folder), litter(folder.parent)) == (LATER, [])


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing", range(7))  # three files out, the point of no return, three files in
def test_an_error_undoes_the_swap_and_ctrl_c_leaves_it_whole(tmp_path, monkeypatch, failing, failure):
    folder, moves, move = tmp_path / "plan", itertools.count(), swap._move

    def flaky(source, target):
        if next(moves) == failing:
            raise failure
        move(source, target)

    put(folder, EARLIER | THEIRS)
    monkeypatch.setattr(swap, "_move", flaky)
    with pytest.raises(type(failure)):
        save(folder)
    undone = isinstance(failure, OSError) or failing <= 3
    assert visible(folder) == (EARLIER if undone else LATER) | THEIRS
    assert litter(tmp_path) == []


@pytest.mark.parametrize("earlier", [{}, EARLIER])
def test_a_scanner_that_holds_each_new_file_and_folder_for_three_seconds_is_waited_for(
    tmp_path, monkeypatch, earlier
):
    waited, rename = [], Path.replace

    def held(source, target):
        if sum(waited) < 3:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        waited.clear()
        return rename(source, target)

    put(tmp_path / "plan", earlier)
    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr("time.sleep", waited.append)
    save(tmp_path / "plan")
    assert (visible(tmp_path / "plan"), litter(tmp_path)) == (LATER, [])


@forks
def test_the_scratch_of_a_killed_run_is_cleared_and_that_of_a_live_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def die_at_work():
        with swap.scratch_folder() as folder:
            put(folder, {"killed": ""})
            os.kill(os.getpid(), signal.SIGKILL)

    with swap.scratch_folder() as live:
        put(live, {"live": ""})
        assert killed_at(None, die_at_work)
        assert len(list(tmp_path.iterdir())) == 2
        with swap.scratch_folder():
            assert [path.name for path in tmp_path.glob("*/files/*")] == ["live"]
    assert list(tmp_path.iterdir()) == []


def test_the_folder_and_the_users_files_stay_the_same_objects(tmp_path):
    folder = tmp_path / "plan"
    put(folder, EARLIER | THEIRS)
    (folder / "empty").mkdir()
    (folder / "link").symlink_to("nowhere")
    paths = [folder, *(folder / name for name in ["notes.txt", "maps", "empty", "link"])]
    before = [(path.lstat().st_ino, path.lstat().st_mode) for path in paths]
    save(folder)
    assert [(path.lstat().st_ino, path.lstat().st_mode) for path in paths] == before
    assert (folder / "notes.txt").stat().st_nlink == 1
    assert not (folder / "inputs").exists() and litter(tmp_path) == []


def test_a_file_whose_only_copy_is_aside_is_never_removed(tmp_path):
    put(tmp_path, {"plan/a.txt": "old a", ".plan.rsugis-aside/essay.txt": "typed in a terminal left there"})
    save(tmp_path / "plan")
    assert visible(tmp_path / "plan") == LATER
    assert (tmp_path / ".plan.rsugis-aside" / "essay.txt").exists()


def test_a_save_goes_on_if_the_last_run_removes_the_work_folder_just_as_it_is_found(tmp_path, monkeypatch):
    mkdir, refused = os.mkdir, []

    def found_and_gone(path, *more):
        if str(path).endswith(".rsugis-saving") and not refused:
            refused.append(path)
            raise FileExistsError(path)
        mkdir(path, *more)

    monkeypatch.setattr(os, "mkdir", found_and_gone)
    save(tmp_path / "plan", {"a.txt": "new"})
    assert refused and (tmp_path / "plan" / "a.txt").read_text() == "new"


@pytest.mark.parametrize("exists", [True, False])
def test_runs_that_save_at_once_take_turns(tmp_path, exists):
    folder, together = tmp_path / "plan", threading.Barrier(4)
    put(folder, EARLIER if exists else {})

    def run(number):
        together.wait()
        save(folder, dict.fromkeys(LATER, str(number)))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, range(4)))
    assert visible(folder).keys() == LATER.keys() and len({*visible(folder).values()}) == 1
    assert litter(tmp_path) == []


def test_a_link_in_the_work_folder_is_not_followed(tmp_path):
    put(tmp_path, {"home/letter.txt": "mine", f"plan/{swap.WORK}/lock": ""})
    (tmp_path / "plan" / swap.WORK / "old").symlink_to(tmp_path / "home")
    with pytest.raises(OSError, match="link"):
        recover(tmp_path / "plan")
    assert visible(tmp_path / "home") == {"letter.txt": "mine"}
