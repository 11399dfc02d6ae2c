import dataclasses
import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection, PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from rsugis.output.figure import plot_plan, plot_sweep
from tests.output.example import ORIGIN, among_buildings, example_plan, planned_for


@pytest.fixture(scope="module")
def plan():
    return example_plan()


@pytest.fixture
def ax():
    return Figure().subplots()


def printed(ax):
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return svg.getvalue()


def drawn(ax, kind):
    return [collection for collection in ax.collections if isinstance(collection, kind)]


def test_the_figure_has_its_units_legend_scale_bar_and_credit(plan, ax):
    assert plot_plan(plan, ax=ax) is ax
    controlled, _, poles, _ = (points.get_offsets() - ORIGIN for points in drawn(ax, PathCollection))
    assert np.allclose(poles, [[1250, 1250], [1250, 500], [500, 1250], [2000, 1250]], atol=0.01)
    assert np.allclose(controlled, [[2000, 2000]], atol=0.01)
    svg = printed(ax)
    for words in ["Radios on poles (4)", "Vans with a radio (1), at 08:30", ">500 m<", "© OpenStreetMap"]:
        assert words in svg


@pytest.mark.parametrize(("coverage", "width_m"), [("range", 600), ("cell", 300 * 2**0.5)])
def test_a_unit_reaches_a_disc_or_its_square_of_the_grid(plan, ax, coverage, width_m):
    plot_plan(dataclasses.replace(plan, summary=plan.summary | {"coverage": coverage}), ax=ax)
    box = drawn(ax, PolyCollection)[-1].get_paths()[0].get_extents()
    assert box.width == pytest.approx(width_m, rel=1e-3)
    assert box.contains(*(ORIGIN + 500))
    assert (abs(box.x0 / width_m - round(box.x0 / width_m)) < 1e-6) == (coverage == "cell")


def test_among_buildings_there_are_no_discs_but_buildings_and_the_roads_in_reach(plan):
    ax = plot_plan(among_buildings(plan))
    assert drawn(ax, PolyCollection) == []
    ax.figure.set_dpi(200)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    house, courtyard, beside_reached_road = ax.transData.transform(
        ORIGIN + np.array([[1300, 550], [1375, 625], [1400, 513]])
    )
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    seen = [to_hex(pixels[int(y), int(x), :3] / 255) for x, y in (house, courtyard, beside_reached_road)]
    assert seen == ["#e4e0d8", "#ffffff", "#f1c9aa"]
    assert "open ground" not in printed(ax)


def test_the_figure_speaks_of_the_objective_and_of_open_ground(plan, ax):
    svg = printed(plot_plan(planned_for("trips", plan), ax=ax))
    for words in [
        "72.0% of estimated journeys that pass a radio",
        "75% or more reached",
        "Assumes open ground",
    ]:
        assert words in svg


def test_a_sweep_speaks_of_its_objective(ax):
    table = pd.DataFrame({"budget": [1e5], "covered": [40], "upper_bound": [41], "share": [0.2]})
    table.attrs = {"objective": "visits", "every_seconds": 3600}
    assert plot_sweep(table, ax=ax).get_ylabel() == "Share of traffic on streets reached in each hour"


def test_dollar_signs_stay_text(plan, ax):
    summary = plan.summary | {"name": r"$a$ $\oops$", "currency": r"$\b$", "credits": [r"$\c$"]}
    svg = printed(plot_plan(dataclasses.replace(plan, summary=summary), ax=ax))
    assert all(words in svg for words in [r"$a$ $\oops$", r"$\b$43,000", r"$\c$"])


@pytest.mark.parametrize("empty", [False, True])
def test_nothing_is_cut_off_at_the_edge_of_its_own_figure(empty):
    plan = example_plan(empty=empty)
    if not empty:  # the narrowest figure, with the longest words
        plan = among_buildings(planned_for("visits", plan))
        tall = plan.positions.assign(lat=plan.positions.lat + 0.03 * (plan.positions["type"] == "transit"))
        plan = dataclasses.replace(plan, positions=tall, summary=plan.summary | {"zones": [{}]})
    figure = plot_plan(plan).figure
    figure.draw_without_rendering()
    assert all(
        figure.bbox_inches.padded(0.01).contains(*corner) for corner in figure.get_tightbbox().corners()
    )


def test_a_sweep_is_drawn_in_order_of_budget_under_its_bound(ax):
    table = pd.DataFrame(
        {"budget": [2e5, 0, 1e5], "covered": [60, 0, 40], "upper_bound": [62, 0, 41], "share": [0.3, 0, 0.2]}
    )
    found, bound = plot_sweep(table, ax=ax).lines
    assert np.allclose(found.get_xydata(), [[0, 0], [1e5, 0.2], [2e5, 0.3]])
    assert np.allclose(bound.get_ydata(), [0, 0.205, 0.31])


@pytest.mark.filterwarnings("error")
def test_a_sweep_that_buys_nothing_is_drawn(ax):
    table = pd.DataFrame({"budget": [0], "covered": [0], "upper_bound": [0], "share": [0]})
    assert "Traffic in range (vehicle-km)" in printed(plot_sweep(table, ax=ax))
