"""The report and the notebook maps in a real browser that can reach nothing."""

import dataclasses
import io
import subprocess
import unicodedata
from importlib.resources import files

import folium
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image, ImageColor
from playwright.sync_api import expect

from rsugis.output import palette
from rsugis.output.web import packing
from rsugis.output.web.comparison import render_comparison
from rsugis.output.web.map import demand_map, plan_map
from rsugis.output.web.packing import pack, pack_steps
from rsugis.output.web.report import render_report
from tests.output.example import (
    CRS,
    ORIGIN,
    among_buildings,
    comparison_table,
    example_plan,
    in_phases,
    on_the_street,
    planned_for,
    revised,
    with_commitments,
    with_operators,
)

HOSTILE = (
    "</script><script>alert(1)</script><img src=x onerror=alert(2)><!--<script> "
    "{{7*7}} {% x %} {# ${alert(3)} `a` \\ '\" =1+1 $a$ &amp; " + "W" * 60
)


@pytest.fixture(scope="module")
def plan():
    return example_plan()


@pytest.fixture(scope="module")
def hostile(plan):
    """The plan with harmful text wherever a user's text can go."""
    plan = on_the_street(revised(in_phases(with_commitments(with_operators(plan, "fleet")))))
    columns = ["name", "site_id", "vehicle_id", "routes", "route", "trip_id", "feed", "place", "highway"]
    columns += ["duty", "operator", "fleet", "headsign", "first_stop", "last_stop"]
    tables = {
        field: table.assign(**{column: HOSTILE for column in columns if column in table})
        for field, table in vars(plan).items()
        if isinstance(table, pd.DataFrame)
    }
    traffic = plan.summary["traffic"]
    summary = plan.summary | {
        "name": HOSTILE,
        "points": plan.summary["points"] | {"label": HOSTILE},
        "currency": "<b>",
        "warnings": [HOSTILE],
        "alerts": [HOSTILE],
        "credits": [HOSTILE],
        "timetable": plan.summary["timetable"] | {"agencies": [HOSTILE]},
        "traffic": traffic | {"notes": [HOSTILE], "sources": [traffic["sources"][0] | {"file": HOSTILE}]},
    }
    return dataclasses.replace(plan, summary=summary, **tables)


def latlon(x, y):
    point = gpd.GeoSeries.from_xy([ORIGIN[0] + x], [ORIGIN[1] + y], crs=CRS).to_crs(4326)[0]
    return [point.y, point.x]


def pixel(page, x, y):
    """Where Leaflet puts a place in the example town, within the map."""
    return page.evaluate("(place) => ({...rsugis.maps[0].map.latLngToContainerPoint(place)})", latlon(x, y))


def screenshot(page):
    return np.asarray(Image.open(io.BytesIO(page.locator(".folium-map").screenshot())).convert("RGB"), int)


def colours(page, *places):
    picture = screenshot(page)
    return [tuple(picture[at["y"], at["x"]].tolist()) for at in (pixel(page, *place) for place in places)]


def rgb(*names):
    return [ImageColor.getrgb(name) for name in names]


def popup(page, x, y):
    page.evaluate("void rsugis.maps[0].map.closePopup().stop()")
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    page.locator(".folium-map").click(position=pixel(page, x, y))
    return page.locator(".leaflet-popup-content")


def print_to_a4(page):
    # Firefox reads centimetres where Playwright sends inches.
    inch = 2.54 if page.context.browser.browser_type.name == "firefox" else 1
    return page.pdf(width=f"{8.27 * inch}in", height=f"{11.69 * inch}in")


def page_texts(pdf):
    text = subprocess.run(["pdftotext", "-layout", "-", "-"], input=pdf, capture_output=True, check=True)
    return unicodedata.normalize("NFKC", text.stdout.decode()).split("\f")


def map_page(pdf):
    return next(number for number, text in enumerate(page_texts(pdf), 1) if "Where the radios go" in text)


def rasterise(pdf, page, dpi):
    command = ["pdftoppm", "-f", str(page), "-l", str(page), "-r", str(dpi)]
    picture = subprocess.run(command, input=pdf, capture_output=True, check=True).stdout
    return np.asarray(Image.open(io.BytesIO(picture)), int)


def set_time(page, hour, minute):
    page.get_by_label("Time of day").fill(str(3600 * hour + 60 * minute))


def test_units_and_roads_are_drawn_where_they_are_and_can_be_switched_off(visit, plan):
    page = visit(render_report(plan))
    pole, owned, van, bare_road = (1250, 500), (500, 500), (2000, 2000), (1250, 2400)
    drawn = rgb(palette.STATIC, palette.EXISTING, palette.CONTROLLED, palette.NOT_COVERED)
    assert colours(page, pole, owned, van, bare_road) == drawn
    page.get_by_label("Radios on poles").uncheck()
    assert colours(page, pole) == rgb(palette.COVERED)
    expect(page.locator(".leaflet-control-attribution")).to_contain_text("© OpenStreetMap contributors")
    expect(page.locator(".leaflet-control-scale")).to_be_visible()


def test_the_slider_moves_the_vehicles_and_lights_a_zone_in_its_hours(visit, plan):
    page = visit(render_report(plan))
    west, east, south, north, stadium = (250, 1250), (2250, 1250), (2000, 500), (2000, 2000), (1790, 2210)
    bus, van = rgb(palette.TRANSIT, palette.CONTROLLED)
    set_time(page, 6, 2)  # the bus leaves the west end at 06:00 and drives 125 m a minute
    early = colours(page, west, east, south, north, stadium)
    expect(page.locator(".rs-status")).to_have_text("3 of 3 vehicles on the map · 0 of 1 zone active")
    set_time(page, 8, 18)
    late = colours(page, west, east, south, north, stadium)
    expect(page.locator(".rs-status")).to_have_text(
        "2 of 3 vehicles on the map (the rest are outside the area, or not running) · 1 of 1 zone active"
    )
    assert [colour in (bus, van) for colour in early[:4]] == [True, False, True, False]
    assert [colour in (bus, van) for colour in late[:4]] == [False, True, False, True]
    assert late[4][2] < early[4][2] - 30  # amber takes out blue


def test_play_runs_the_clock_until_paused(visit, plan):
    page = visit(render_report(plan))
    clock = page.locator(".rs-clock")
    set_time(page, 6, 0)
    page.get_by_role("button", name="Play").click()
    expect(clock).not_to_have_text("06:00")
    page.get_by_role("button", name="Pause").click()
    paused = clock.text_content()
    page.wait_for_timeout(400)
    assert clock.text_content() == paused


def test_a_click_describes_a_unit_or_a_road_and_a_table_leads_to_the_map(visit, plan):
    page = visit(render_report(plan))
    expect(popup(page, 1250, 500)).to_contain_text("Radio on a pole · static-002")
    expect(popup(page, 900, 1250)).to_contain_text("21,742 (measured)")
    page.locator('[data-unit="transit-002"]').click()  # out of service at the time shown
    expect(page.locator(".leaflet-popup-content").last).to_contain_text("B-7")
    expect(page.locator(".rs-clock")).to_have_text("06:00")


def test_the_cell_model_shades_the_square_of_the_grid_and_not_a_disc(visit, plan):
    page = visit(render_report(dataclasses.replace(plan, summary=plan.summary | {"coverage": "cell"})))
    page.get_by_label("Roads", exact=True).uncheck()
    side = 300 * 2**0.5
    corner = (ORIGIN + 500) // side * side - ORIGIN  # of the square that holds the existing unit
    within = [corner + side * np.array(part) for part in [(0.07, 0.07), (0.93, 0.93)]]
    beyond = [corner + side * np.array(part) for part in [(-0.07, 0.5), (0.5, -0.07), (1.07, 0.5)]]
    blank, *seen = colours(page, (100, 100), *within, *beyond)
    assert [colour != blank for colour in seen] == [True, True, False, False, False]


def test_buildings_are_drawn_and_no_unit_has_a_disc_among_them(visit, plan):
    page = visit(render_report(among_buildings(plan)))
    set_time(page, 6, 2)
    by_a_pole, by_the_bus, courtyard, far_courtyard = (1300, 550), (200, 1200), (1375, 625), (125, 125)
    *houses, near, far = colours(page, by_a_pole, by_the_bus, courtyard, far_courtyard)
    assert houses == rgb(palette.BUILDING) * 2
    assert near == far != houses[0]
    page.get_by_label("Roads", exact=True).uncheck()
    assert colours(page, (1400, 500), (1700, 500)) == [(241, 201, 170), far]  # in and out of a pole's reach


def test_a_chosen_pole_shows_the_roads_that_it_reaches(visit, plan):
    page = visit(render_report(plan))
    popup(page, 1250, 500)
    page.wait_for_timeout(400)  # the map may glide to make room for the popup
    own, others = colours(page, (1250, 350), (500, 350))
    assert own == pytest.approx(*rgb(palette.STATIC), abs=3) and others != pytest.approx(own, abs=30)


def test_a_vehicle_sees_along_streets_and_only_so_far_into_a_block(visit, plan):
    page = visit(render_report(among_buildings(plan)))
    lengths = page.evaluate(
        """(latlng) => {
            const place = L.CRS.EPSG3857.project(L.latLng(latlng));
            const outline = rsugis.maps[0].buildings.sightFrom(place, 100, 300);
            return [0, 45, 90, 180, 270].map((degrees) => outline[(outline.length * degrees) / 360])
                .map(({ x, y }) => Math.hypot(x - place.x, y - place.y));
        }""",
        latlon(375, 250),  # half-way along a street that runs east
    )
    assert lengths == pytest.approx([300, 100, 100, 300, 100])


def test_too_many_outlines_are_thinned_far_from_the_poles_and_still_drawn(visit, plan, monkeypatch):
    x, y = (steps.ravel() for steps in np.meshgrid(*[np.arange(0, 2500, 20)] * 2))
    huts = gpd.GeoSeries(
        shapely.buffer(shapely.points(x + ORIGIN[0], y + ORIGIN[1]), 8, quad_segs=3), crs=CRS
    )
    crowded = dataclasses.replace(among_buildings(plan), buildings=huts.to_crs(4326).to_frame("geometry"))
    monkeypatch.setattr(packing, "MOST_CORNERS", 85_000)  # of 187,500
    page = visit(render_report(crowded))
    expect(page.locator(".rs-legend")).to_contain_text("Simplified away from the poles")
    rings, corners = page.evaluate("({rings} = rsugis.maps[0].buildings, [rings.count, rings.x.length])")
    assert 0.9 * len(huts) < rings < len(huts) and corners <= 85_000
    with_huts = colours(page, (1300, 560))
    page.get_by_label("Buildings").uncheck()
    assert with_huts != colours(page, (1300, 560))


def test_the_map_speaks_of_the_objective(visit, plan):
    page = visit(render_report(planned_for("trips", plan)))
    expect(page.get_by_label("Colour roads by")).to_have_value("Estimated journeys reached")
    expect(popup(page, 900, 1250)).to_contain_text("of its journeys pass a radio somewhere")


@pytest.mark.usefixtures("poppler")
def test_the_printed_map_has_its_roads_under_its_units(visit, plan):
    pdf = print_to_a4(visit(render_report(planned_for("trips", plan))))
    picture = rasterise(pdf, map_page(pdf), 96)
    # The legend's samples are far smaller than this.
    for colour in rgb(palette.NOT_COVERED, palette.STATIC):
        assert (abs(picture - colour).max(axis=2) < 4).sum() > 300


def assert_nothing_overflows(page):
    overflowing = """[...document.querySelectorAll("body *:not(.folium-map *)")]
        .filter((element) => element.getBoundingClientRect().right > innerWidth + 0.5)
        .map((element) => element.outerHTML.slice(0, 200))"""
    assert page.evaluate(overflowing) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


def test_hostile_names_stay_text_and_nothing_overflows_on_a_phone(visit, hostile):
    page = visit(render_report(hostile), width=320)
    assert page.title().startswith(HOSTILE)
    sections = "changes zones sites vehicles itineraries existing warnings districts requirements points"
    for part in ["h1", ".alert >> nth=-1", *(f"#{name}" for name in sections.split()), "footer"]:
        expect(page.locator(part)).to_contain_text(HOSTILE)
    expect(popup(page, 1250, 500)).to_contain_text(HOSTILE)
    page.locator("summary").first.click()
    assert_nothing_overflows(page)

    plans = {f"{n} {HOSTILE}": hostile for n in range(5)} | {"plain": example_plan(empty=True)}
    page = visit(render_comparison(comparison_table(plans), plans), width=320)
    for part in ["header", ".rs-legend", "#sites"]:
        expect(page.locator(part)).to_contain_text(f"4 {HOSTILE}")
    assert_nothing_overflows(page)


def test_hostile_names_stay_text_in_a_notebook(visit, hostile):
    page = visit(plan_map(hostile)._repr_html_())
    frame = page.frames[1]
    frame.wait_for_function("window.rsugis?.maps.length")
    for place in [(1250, 500), (900, 1250), (1870, 2130)]:  # a pole, a road and a zone
        expect(popup(frame, *place)).to_contain_text(HOSTILE)


def test_a_user_can_add_folium_layers_offline(visit, plan):
    ours = plan_map(plan)
    folium.Marker(latlon(1000, 2000), popup="Depot").add_to(ours)
    plan.excluded.assign(use="Park").explore(m=ours, popup=True, name="Parks")
    folium.LayerControl().add_to(ours)
    page = visit(ours.get_root().render())
    assert page.locator(".leaflet-marker-icon").evaluate("(image) => image.naturalWidth") > 0
    page.locator(".leaflet-marker-icon").click()
    expect(page.locator(".leaflet-popup-content")).to_have_text("Depot")
    expect(popup(page, 370, 2130)).to_contain_text("Park")


def test_a_users_icon_brings_back_its_plug_in_and_nothing_else_is_linked(plan):
    ours = plan_map(plan)
    assert "<script src" not in ours.get_root().render()
    folium.Marker(latlon(0, 0), icon=folium.Icon()).add_to(ours)
    html = ours.get_root().render()
    assert html.count("<script src") == 1
    assert html.index("Leaflet 1.") < html.index("leaflet.awesome-markers.js")


def test_tiles_are_asked_for_only_when_switched_on(visit, plan):
    page = visit(render_report(plan))
    tile = io.BytesIO()
    Image.new("RGB", (256, 256), "blue").save(tile, "png")
    page.route("**/*.png", lambda route: route.fulfill(body=tile.getvalue()))  # answered here, never sent
    expect(page.locator(".leaflet-tile")).to_have_count(0)
    page.get_by_label("Street tiles").check()
    expect(page.locator(".leaflet-tile-loaded").first).to_be_attached()


def test_demand_is_shown_before_solving(visit, plan):
    layers = (
        plan.roads.drop(columns="covered_share"),
        plan.cells.drop(columns=["covered", "share"]),
        plan.zones.drop(columns=["covered", "share"]),
        among_buildings(plan).buildings,
        plan.static[["site_id", "name", "signal", "geometry"]],
    )
    page = visit(demand_map(*layers).get_root().render())
    popup(page, 1250, 1250).get_by_text("007").click()
    assert page.evaluate("getSelection().toString().trim()") == "007"
    expect(popup(page, 900, 1250)).to_contain_text("21,742 (measured)")
    assert colours(page, (50, 50)) == rgb(palette.BUILDING)
    page.get_by_label("Colour roads by").select_option("Source of traffic figure")
    assert colours(page, (100, 1250)) == rgb(palette.BASIS_COLOURS["measured"])


def test_the_page_unpacks_the_numbers_that_were_packed(visit):
    page = visit(f"<script>{(files('rsugis.output.web') / 'templates' / 'packed.js').read_text()}</script>")
    values = [sign * (2**power + off) for power in range(42) for off in (-1, 0, 1) for sign in (1, -1)]
    assert page.evaluate("(text) => [...unpack(text)]", pack(values)) == values
    assert page.evaluate("(text) => [...unpack(text)]", pack([])) == []
    # Steps of 0.4 would each round to nothing.
    assert page.evaluate("(text) => unpackSteps(text).at(-1)", pack_steps(0.4 * np.arange(1001))) == 400


def test_an_empty_plan_shows_its_roads_and_no_slider(visit):
    page = visit(render_report(example_plan(empty=True)))
    assert colours(page, (100, 1250)) == rgb(palette.NOT_COVERED)
    expect(page.get_by_label("Time of day")).to_have_count(0)
