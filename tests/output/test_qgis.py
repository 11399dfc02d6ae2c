"""The saved files in real QGIS."""

import dataclasses
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from rsugis.output.files.saving import write_plan
from rsugis.results.contents import GEOMETRY
from tests.output.example import (
    CRS,
    ORIGIN,
    among_buildings,
    example_plan,
    in_phases,
    on_the_street,
    planned_for,
    with_commitments,
    with_operators,
    with_owned_vehicles,
)

SYSTEM_PYTHON = "/usr/bin/python3"
PLAN = on_the_street(example_plan())


def start_qgis(script, home, *arguments):
    has_qgis = "import importlib.util as u, sys; sys.exit(u.find_spec('qgis') is None)"
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run([SYSTEM_PYTHON, "-Ic", has_qgis]).returncode:
        give_up = pytest.fail if os.environ.get("RSUGIS_REQUIRE_PROGRAMS") else pytest.skip
        give_up("QGIS is not installed for the system's Python (Debian: python3-qgis, qgis-providers)")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(home), "TZ": "Asia/Tokyo", "LANG": "C.UTF-8"}
    command = [SYSTEM_PYTHON, Path(__file__).with_name(script), *map(str, arguments)]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen(command, env=environment | {"PATH": os.defpath}, text=True, **pipes)


def open_in_qgis(plan, folder, centre):
    # The plan is moved, as a mailed one is, and opened in a time zone far from UTC.
    write_plan(plan, folder / "saved").rename(folder / "plan")
    with start_qgis("qgis_probe.py", folder, folder / "plan", CRS, *(ORIGIN + centre)) as qgis:
        stdout, stderr = qgis.communicate(timeout=300)
    assert qgis.returncode == 0, stderr
    return json.loads(stdout) | {"folder": folder / "plan", "stderr": stderr}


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
        *sorted(name for name in GEOMETRY if len(getattr(PLAN, name))),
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


def test_a_trench_is_drawn_and_a_surveyor_reads_each_fallbacks_pole_and_share(seen):
    layers = seen["layers"]
    assert has_colour(picture(seen, "trenches")[500:750, 500], "5C3A1E").mean() > 0.5
    assert [layers[name]["labels"] for name in ("trenches", "gaps")] == [["250 m"], ["400 m"]]
    assert layers["static"]["labels"] == ["1", "2", "3", "4"]
    assert layers["fallbacks"]["labels"] == ["for static-001: 45.7%"]
    assert layers["must_reach"]["drawn"] == {"Has its poles in reach": 0, "Too few poles": 1}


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
    assert len(project["layers"]) == 15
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
    assert (
        "75% or more of the time it is reached in each 15 minutes"
        in layers["Traffic on streets reached in each 15 minutes"]["legend"]
    )


def test_phases_places_and_existing_buses_each_have_their_own_look(tmp_path):
    plan = with_owned_vehicles(with_operators(with_commitments(in_phases(PLAN)), "fleet"))
    plan.districts = plan.districts.assign(mapped=np.where(plan.districts["share"].between(0.2, 0.4), 0.1, 1))
    seen = open_in_qgis(plan, tmp_path, centre=(850, 1150))  # x from 350 m, y down from 1,650 m
    layers = seen["project"]["layers"]
    assert seen["errors"] == []

    assert has_colour(picture(seen, "static")[400, [900, 150]], "9E2A00").tolist() == [True, False]
    assert has_colour(picture(seen, "static")[400, 150], "FAC878")
    # The existing bus is at x = 875 m. A square fills the box around it, and a pole's triangle half of it.
    rows, columns = np.nonzero(has_colour(picture(seen, "frame-60")[380:420, 500:550], "333333"))
    assert len(rows) == (np.ptp(rows) + 1) * (np.ptp(columns) + 1) > 25
    assert layers["Existing units"]["drawn"]["Existing pole, with its 300 m range"] == 1
    assert layers["Existing units"]["drawn"]["Existing transit unit, at its start"] == 1
    assert {label: count for label, count in layers["Districts"]["drawn"].items() if count} == {
        "0 to 20% of traffic in range (priority zones count extra)": 1,
        "Mostly off the road map": 1,
        "60 to 80% of traffic in range (priority zones count extra)": 1,
        "Nothing to cover": 1,
        "Has its minimum": 1,
        "Short of its minimum": 1,
    }
    assert "Hillside\n4%, minimum 10%" in layers["Districts"]["labels"]
    assert list(layers["Corridors"]["drawn"].values()) == [1, 1]
    assert list(layers["Points"]["drawn"].values()) == [4, 4, 4]
    assert {"Units through an example day", "Transit units on an example day"} <= set(layers)
    assert "example day" in seen["layers"]["duties"]["abstract"]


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
        "Traffic in range",
        "Roads, by basis of their traffic",
        "Traffic in range, by square",
    ]
