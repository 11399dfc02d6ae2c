"""The time limit and Ctrl-C hold for a whole run."""

import signal
from concurrent.futures import Executor, Future
from types import SimpleNamespace

import numpy as np
import pytest

from rsugis import Costs, Study
from rsugis.planning import phases, problem, scoring, sensitivity, solving
from rsugis.solver import clock
from tests.city.towns import box
from tests.planning.cases import EVEN, MIXED, grid_town, layer, points

POLES = Costs(static=10)


@pytest.fixture
def searches(monkeypatch):
    """List the searches of a run, on a clock by which each takes a second and all else none."""
    done = []
    for module in (problem, phases):
        search = module.solve_in
        monkeypatch.setattr(
            module, "solve_in", lambda *a, search=search, **k: (search(*a, **k), done.append(1))[0]
        )
    monkeypatch.setattr(clock, "time", SimpleNamespace(time=lambda: len(done)))
    return done


@pytest.fixture(scope="module")
def crashes():
    xy = np.random.default_rng(0).integers(0, 7, (80, 2)) * 400 + np.outer(np.arange(80), (2, 0))
    return Study(grid_town(), points=points(*xy), objective="points", hours="08:00-09:00", **EVEN)


def press_ctrl_c_at(monkeypatch, module, name):
    function, presses = getattr(module, name), [signal.SIGINT]

    def interrupted(*arguments, **keywords):
        while presses:
            signal.raise_signal(presses.pop())
        return function(*arguments, **keywords)

    monkeypatch.setattr(module, name, interrupted)


@pytest.mark.parametrize("seconds", [1, 3, 10])
def test_eight_phases_begin_no_search_after_the_time_limit(study, searches, seconds):
    plan = study.solve(phases=[10] * 8, costs=POLES, controlled=0, time_limit=seconds)

    assert (len(searches), plan.summary["stopped"]) == (seconds, "time_limit")
    assert plan.phases["cost"].tolist() == [10] * 8
    assert any("time limit" in warning for warning in plan.warnings)


def test_a_run_that_ends_in_time_does_not_blame_the_time_limit(study, searches):
    plan = study.solve(phases=[10] * 3, costs=POLES, controlled=0, time_limit=1000)
    assert plan.summary["stopped"] in ("gap", "finished") and plan.summary["mix"]


def test_phases_with_no_time_left_still_meet_the_requirements_first(searches):
    # The ward holds only the end of one street, so its pole is the last that would be built for its gain.
    study = Study(
        grid_town(), districts=layer([box(-9, -9, 40, 9)]), min_share=1, hours="08:00-09:00", **EVEN
    )

    plan = study.solve(phases=[10] * 4, costs=POLES, controlled=0, time_limit=1)

    plan.static = plan.static.query("phase == 1")
    assert len(searches) == 1
    assert study.score(plan, compare=False).requirements["met"].all()


def test_a_held_out_share_that_the_time_limit_cuts_short_is_not_stated(crashes, searches):
    whole = crashes.solve(30, costs=POLES, controlled=0)
    assert whole.summary["points"]["held_out_share"] is not None and len(searches) == 6

    plan = crashes.solve(30, costs=POLES, controlled=0, time_limit=3)

    assert (len(searches), plan.summary["stopped"]) == (6 + 3, "time_limit")
    assert plan.summary["points"]["held_out_share"] is None
    assert plan.sensitivity["assumption"].tolist() == ["range"]


@pytest.mark.parametrize(
    ("module", "name"),
    [
        (solving, "solve_static_only"),
        (solving, "break_even_prices"),
        (phases, "solve_in"),
        (phases, "_covered_by_phase"),
        (solving, "score_units"),
        (scoring, "map_units"),
        (sensitivity, "_more_even_traffic"),
    ],
)
def test_ctrl_c_at_any_moment_after_the_search_keeps_the_plan(handler, study, monkeypatch, module, name):
    press_ctrl_c_at(monkeypatch, module, name)

    plan = study.solve(phases=[13, 13, 10], costs=MIXED, controlled=0)

    assert plan.summary["stopped"] == "interrupted" and "interrupted" in plan.summary["alerts"][0]
    assert plan.cost == 36 and (plan.phases["cost"].cumsum() <= [13, 26, 36]).all()
    assert plan.sensitivity.empty
    assert signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    "run",
    [
        lambda study, plan: study.least_budget("20%", costs=MIXED, controlled=0),
        lambda study, plan: study.score(plan),
    ],
    ids=["target", "score"],
)
def test_ctrl_c_while_scoring_keeps_any_kind_of_plan(handler, study, plan, monkeypatch, run):
    press_ctrl_c_at(monkeypatch, scoring, "map_units")
    kept = run(study, plan)
    assert kept.summary["stopped"] == "interrupted" and kept.summary["share"] >= 0.2


def test_ctrl_c_before_there_is_a_plan_ends_the_run(handler, study, monkeypatch):
    press_ctrl_c_at(monkeypatch, problem, "pose_problem")
    with pytest.raises(KeyboardInterrupt):
        study.solve(20, costs=MIXED)


def test_ctrl_c_keeps_the_budgets_that_other_processes_have_solved(handler, study):
    class Stuck(Executor):
        """It solves the first budget, and then Ctrl-C is pressed while the others never end."""

        futures = ()

        def submit(self, solve, *arguments):
            self.futures += (future := Future(),)
            if len(self.futures) == 1:
                future.set_result(solve(*arguments))
            elif len(self.futures) == 2:
                signal.raise_signal(signal.SIGINT)
            return future

    table = study.sweep([10, 20, 30], costs=POLES, controlled=0, executor=(stuck := Stuck()))

    assert (table["budget"].tolist(), table.attrs["stopped"]) == ([10], "interrupted")
    assert [future.cancelled() for future in stuck.futures] == [False, True, True]
