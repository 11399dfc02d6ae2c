"""Compiling the solver in a second process."""

import importlib.util
import os
import subprocess
import sys

import pytest

from rsugis.arrays import needs_compiling
from rsugis.solver import warm_up
from rsugis.solver.tree import NodeSolver


def test_a_module_needs_compiling_until_it_has_run_and_again_once_it_is_changed(tmp_path, monkeypatch):
    source = tmp_path / "doubling.py"
    source.write_text("from rsugis.arrays import kernel\n@kernel\ndef double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("doubling", source)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "doubling", module)
    spec.loader.exec_module(module)
    assert needs_compiling(module)
    assert module.double(2) == 4
    assert not needs_compiling(module)
    os.utime(source, (0, source.stat().st_mtime + 3600))
    assert needs_compiling(module)


def test_the_second_process_does_not_outlive_a_run_that_fails(monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(warm_up, "cores", lambda: 2)
    monkeypatch.setattr(warm_up, "needs_compiling", lambda module: True)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[0])
    with pytest.raises(KeyError), warm_up.compiling_ahead():
        assert started[0].poll() is None
        raise KeyError
    assert started[0].poll() is not None


def test_the_toy_problem_reaches_the_branching(monkeypatch):
    calls, advance = [], NodeSolver.advance
    monkeypatch.setattr(
        NodeSolver, "advance", lambda *given, **more: calls.append(1) or advance(*given, **more)
    )
    warm_up.warm_up()
    assert calls
