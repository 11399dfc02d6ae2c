"""The saved files in real QGIS."""

import dataclasses
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from rsugis.output.files.folder import write_plan
from rsugis.results.contents import GEOMETRY
from tests.output.example import CRS, ORIGIN, among_buildings, example_plan, planned_for

SYSTEM_PYTHON = "/usr/bin/python3"
PLAN = example_plan()


def open_in_qgis(plan, folder, centre):
    has_qgis = "import importlib.util as u, sys; sys.exit(u.find_spec('qgis') is None)"
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run([SYSTEM_PYTHON, "-Ic", has_qgis]).returncode:
        give_up = pytest.fail if os.environ.get("RSUGIS_REQUIRE_PROGRAMS") else pytest.skip
        give_up("QGIS is not installed for the system's Python (Debian: python3-qgis, qgis-providers)")
    # The plan is moved, as a mailed one is, and opened in a time zone far from UTC.
    write_plan(plan, folder / "saved").rename(folder / "plan")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder), "TZ": "Asia/Tokyo", "LANG": "C.UTF-8"}
    probe = Path(__file__).with_name("qgis_probe.py")
    command = [SYSTEM_PYTHON, probe, folder / "plan", CRS, *map(str, ORIGIN + centre)]
    run = subprocess.run(command, env=environment | {"PATH": os.defpath}, capture_output=True, timeout=300)
    assert run.returncode == 0, run.stderr.decode()
    return json.loads(run.stdout) | {"folder": folder / "plan", "stderr": run.stderr.decode()}


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return open_in_qgis(PLAN, tmp_path_factory.mktemp("qgis"), centre=(1250, 1250))


def picture(seen, name):
    return (imread(seen["folder"] / f"{name}.png")[..., :3] * 255).round().astype(int)


def has_colour(pixels, colour):
    return (pixels == list(bytes.fromhex(colour))).all(axis=-1)


@pytest.mark.parametrize(
    "name",
    [
        *sorted(GEOMETRY.keys() - {"buildings"}),
        *(f"{n}.geojson" for n in ["static", "transit", "controlled", "cells"]),
    ],
)
def test_a_layer_is_valid_in_its_place_and_styled(seen, name):
    layer, expected = seen["layers"][name], getattr(PLAN, name.removesuffix(".geojson"))
    assert (layer["valid"], layer["crs"], layer["features"]) == (True, "EPSG:4326", len(expected))
    assert layer["bounds"] == pytest.approx(expected.total_bounds, abs=1e-7)
    assert layer["legend"]


def test_tables_open_and_nothing_is_warned_of(seen):
    for name in ["positions", "duties", "itineraries", "hourly"]:
        assert seen["layers"][name]["features"] == len(getattr(PLAN, name))
    assert seen["errors"] == []
    assert "Warning 1" not in seen["stderr"] and "ERROR" not in seen["stderr"]


def test_ids_are_text_and_times_are_times(seen):
    assert seen["layers"]["static.geojson"]["types"]["site_id"] == "String"
    assert seen["layers"]["transit"]["types"]["vehicle_id"] == "String"
    assert seen["layers"]["positions"]["types"]["start"] == "DateTime"


@pytest.mark.parametrize("name", ["static", "static.geojson"])
def test_the_range_is_drawn_in_true_metres(seen, name):
    pixels = picture(seen, name)
    assert has_colour(pixels[500, 500], "D55E00")
    inked = (pixels < 255).any(axis=-1)
    for ray in [inked[500, 500:], inked[500, 499::-1], inked[500:, 500], inked[499::-1, 500]]:
        assert np.argmin(ray) == pytest.approx(300, abs=2)


def test_roads_show_coverage_and_have_a_second_style(seen):
    pixels = picture(seen, "roads")
    assert has_colour(pixels[500, 600], "0072B2")  # the main road beside a pole
    assert seen["layers"]["roads"]["styles"] == 2


def test_a_frame_holds_each_unit_in_service_once(seen):
    in_service = {*PLAN.positions.unit_id} - {"transit-002"}  # which stops at 08:00
    assert seen["units_in_frame"] == sorted(in_service)


@pytest.mark.parametrize("seconds", [60, 3600])
def test_a_frame_of_any_length_shows_the_bus_where_it_is_at_the_start(seen, seconds):
    # At 08:07 the bus is at x = 875 m, and the picture starts at 750 m.
    pixels = picture(seen, f"frame-{seconds}")
    rows, columns = np.nonzero(has_colour(pixels, "009E73"))
    assert (rows.mean(), columns.mean()) == pytest.approx((500, 125), abs=2)
    assert np.ptp(columns) < 12


def test_the_project_stacks_the_layers_in_the_citys_projection(seen):
    project = seen["project"]
    assert (project["crs"], project["title"]) == (CRS, PLAN.summary["name"])
    assert len(project["layers"]) == 11
    assert all(
        layer["valid"] and layer["legend"] and layer["crs"] == "EPSG:4326"
        for layer in project["layers"].values()
    )
    assert [name for name, layer in project["layers"].items() if layer["temporal"]] == [
        "Units through the day"
    ]
    assert (project["hours"], project["step"], project["animated"]) == (["06:00", "10:00"], 60, True)


def test_among_buildings_a_pole_has_no_disc_and_the_project_speaks_of_the_objective(tmp_path):
    seen = open_in_qgis(among_buildings(planned_for("visits", PLAN)), tmp_path, centre=(1250, 1250))
    for name in ["static", "frame-60"]:  # poles, and the bus at x = 875 m
        assert (picture(seen, name)[550:600, 150:400] == 255).all()
    assert has_colour(picture(seen, "reach")[500, 600], "F1C9AA")
    assert has_colour(picture(seen, "buildings")[[450, 375], [550, 625]], "E4E0D8").tolist() == [True, False]
    layers = seen["project"]["layers"]
    assert {"Buildings", "Reach of each pole"} <= set(layers)
    assert "75% or more visited in each 15 minutes" in layers["Roads visited in each 15 minutes"]["legend"]


def test_the_cell_model_draws_the_square_of_the_grid(tmp_path):
    side = PLAN.summary["grid"]["cell_size"]
    middle = ((ORIGIN + 1250) // side + 0.5) * side - ORIGIN
    alone = dataclasses.replace(
        PLAN,
        static=PLAN.static[:1],
        positions=PLAN.positions[:1],
        summary=PLAN.summary | {"coverage": "cell"},
    )
    rows, columns = np.nonzero((picture(open_in_qgis(alone, tmp_path, middle), "static") < 255).any(axis=-1))
    assert len(rows) == pytest.approx(side**2, rel=0.02)
    assert (rows.mean(), columns.mean()) == pytest.approx((500, 500), abs=2)


def test_a_plan_that_buys_nothing_opens_too(tmp_path):
    seen = open_in_qgis(example_plan(empty=True), tmp_path, centre=(0, 0))
    assert all(layer["valid"] for layer in seen["layers"].values())
    assert list(seen["project"]["layers"]) == [
        "Roads, by basis of their traffic",
        "Traffic in range",
        "Traffic in range, by square",
    ]
