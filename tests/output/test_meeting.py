"""The report and the comparison as a committee uses them: looked up, on a phone, and printed."""

import dataclasses
import re
import subprocess
import unicodedata

import numpy as np
import pytest
from playwright.sync_api import expect

from rsugis.output import palette
from rsugis.output.web.comparison import render_comparison
from rsugis.output.web.report import render_report
from tests.output.example import (
    comparison_table,
    example_plan,
    in_phases,
    planned_for,
    with_commitments,
    with_operators,
    with_owned_vehicles,
    with_poles,
)
from tests.output.test_browser import colours, pixel, popup, print_to_a4, rgb, set_time

PLAN = example_plan()
CORNERS = [(x, y) for x in range(250, 2500, 250) for y in range(250, 2500, 500)]  # 45 of them


def printed_pages(page):
    pdf = print_to_a4(page)
    text = subprocess.run(["pdftotext", "-layout", "-", "-"], input=pdf, capture_output=True, check=True)
    return unicodedata.normalize("NFKC", text.stdout.decode()).split("\f")


def numbers(text):
    return {int(word) for word in text.split() if word.isdigit()}


def open_popup(page):
    return page.locator(".leaflet-popup").last


def assert_popup_is_whole(page):
    bubble, view = open_popup(page).bounding_box(), page.locator(".folium-map").bounding_box()
    for start, size in (("x", "width"), ("y", "height")):
        assert view[start] <= bubble[start] and bubble[start] + bubble[size] <= view[start] + view[size]


@pytest.mark.usefixtures("poppler")
def test_paper_has_every_row_and_the_whole_plan_numbered_even_after_a_lookup(visit):
    page = visit(render_report(planned_for("visits", with_poles(PLAN, CORNERS))))
    as_it_opens = printed_pages(page)
    page.locator('[data-unit="static-002"]').click()
    page.locator(".leaflet-control-zoom-in").click()
    page.wait_for_timeout(400)  # for the zoom to end
    looked_at = pixel(page, 250, 750)
    for pages in (as_it_opens, printed_pages(page)):
        (map_page,) = (text for text in pages if "Where the units go" in text)
        assert numbers(map_page) >= set(range(1, 46)) and "E1" in map_page
        assert "Build order" not in map_page  # as a popup says
        for unit in [*(f"static-{n:03}" for n in range(1, 46)), "transit-001", "transit-002", "existing-001"]:
            assert unit in "".join(pages)
        assert re.search(r"06:00–07:55\s+Avenue 8", "".join(pages))  # a patrol's hours
    assert pixel(page, 250, 750) == pytest.approx(looked_at, abs=2)


@pytest.mark.usefixtures("poppler")
def test_poles_too_crowded_to_number_get_close_ups(visit):
    crowd = np.random.default_rng(0).uniform(1100, 1300, (200, 2))
    pages = printed_pages(visit(render_report(with_poles(PLAN, crowd))))
    maps = "".join(pages).split("Where the units go")[1].split("What the money buys")[0]
    assert "Close-up A" in maps and numbers(maps) >= set(range(1, 201))


def test_existing_vehicles_look_like_vehicles_and_hide_no_pole(visit):
    page = visit(render_report(with_owned_vehicles(PLAN)))
    set_time(page, 6, 10)  # both buses are at the pole in the middle of the town
    assert colours(page, (1250, 1250)) == rgb(palette.STATIC)
    expect(popup(page, 1250, 1250)).to_contain_text("static-001")
    set_time(page, 6, 16)
    page.get_by_label("Pole units").uncheck()
    page.get_by_label("Existing poles (1)").uncheck()
    expect(popup(page, 2000, 1250)).to_contain_text("Transit vehicle, route 30Existing transit unit")
    expect(page.locator("label", has_text="Existing transit units (1)").locator("i.square")).to_be_visible()


def test_a_new_bus_passes_under_an_existing_pole(visit):
    owned = PLAN.existing.set_geometry(PLAN.static.geometry[:1])
    page = visit(render_report(dataclasses.replace(PLAN, existing=owned)))
    page.get_by_label("Pole units").uncheck()
    set_time(page, 6, 10)
    assert colours(page, (1250, 1250)) == rgb(palette.EXISTING)


def test_a_popup_leads_to_its_folded_row_and_a_row_to_its_hidden_layer(visit):
    page = visit(render_report(with_poles(PLAN, CORNERS)))
    row = page.locator("tr", has_text="static-045")
    expect(row).to_be_hidden()
    popup(page, *CORNERS[-1]).get_by_text("Show its row").click()
    expect(row).to_be_in_viewport()
    page.get_by_label("Pole units").uncheck()
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    row.get_by_role("link").click()
    expect(page.get_by_label("Pole units")).to_be_checked()
    expect(open_popup(page)).to_contain_text("static-045")
    expect(open_popup(page)).to_be_in_viewport(ratio=1)


def test_on_a_phone_popups_are_whole_follow_their_vehicle_and_say_where_it_goes(visit):
    page = visit(render_report(with_operators(PLAN)), width=320, height=568)
    page.locator('[data-unit="transit-001"]').click()
    page.evaluate("void rsugis.maps[0].map.setZoom(16, {animate: false})")
    for minute, x in [(0, 0), (10, 1250), (20, 2500)]:
        set_time(page, 6, minute)
        at = pixel(page, x, 1250)
        assert 0 < at["x"] < 320 and 0 < at["y"] < 340
        assert_popup_is_whole(page)
    for words in ["Duty 30-2", "to Station, until 06:40", "Town Buses", "06:00 at Station Square"]:
        expect(open_popup(page)).to_contain_text(words)

    page.locator('[data-unit="controlled-1"]').click()
    expect(open_popup(page)).to_contain_text(re.compile(r"Waiting atAvenue 8.*07:55Going to=1\+1, at 08:00"))
    assert_popup_is_whole(page)
    page.get_by_role("button", name="Show everything").click()
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    for place in [(500, 500), (2000, 1250), (1250, 2400)]:
        page.get_by_role("button", name="Show everything").click()
        popup(page, *place)
        assert_popup_is_whole(page)


def test_a_long_amount_is_not_broken_across_lines(visit):
    plan = in_phases(PLAN)
    page = visit(
        render_report(dataclasses.replace(plan, summary=plan.summary | {"cost": 3_288_000, "currency": "R$"}))
    )
    for width in (1200, 870, 320):
        page.set_viewport_size({"width": width, "height": 800})
        lines = """(value) => {
            const range = document.createRange();
            range.selectNodeContents(value);
            return range.getClientRects().length;
        }"""
        assert page.locator(".figures .value", has_text="3,288,000").evaluate(lines) == 1


def test_the_map_shows_a_plan_phase_by_phase(visit):
    page = visit(render_report(in_phases(PLAN)))
    first, later, road_of_later = (1250, 500), (500, 1250), (650, 1250)
    page.get_by_label("Range, 300 m").uncheck()
    whole = colours(page, first, later, road_of_later)
    assert whole == rgb(palette.STATIC, palette.STATIC, palette.COVERED)
    page.locator("#phases").get_by_role("link", name="Phase 1").click()
    assert colours(page, first, later, road_of_later) == rgb(palette.STATIC, *[palette.NOT_COVERED] * 2)
    expect(page.locator(".rs-phases")).to_contain_text("3 units for €11,500 once; by then 25.0% of")
    page.locator('[data-unit="static-003"]').click()
    expect(page.get_by_label("Phase 2", exact=True)).to_be_checked()


def test_districts_corridors_and_points_are_looked_up_on_the_map(visit):
    page = visit(render_report(with_commitments(PLAN)))
    expect(popup(page, 120, 120)).to_contain_text("Old Town")
    expect(open_popup(page)).to_contain_text("61.0% of priority-weighted traffic here")
    for section, name, words in [
        ("#districts", "Hillside", "Minimum10.0%"),
        ("#requirements", "High Street", "640 m; asked: at most 800 m"),
        ("#points", "Crossing 2", "25% of the time"),
    ]:
        page.locator(section).get_by_role("link", name=name).click()
        expect(open_popup(page)).to_contain_text(words)
    expect(page.get_by_label("Points (12 places)")).to_be_checked()


@pytest.mark.usefixtures("poppler")
def test_a_comparison_maps_and_prints_what_is_shared_and_what_differs(visit):
    shared, only_a, only_b = (1250, 500), (2000, 1250), (1750, 750)
    plans = {"A": with_poles(PLAN, [shared, only_a]), "B": with_poles(PLAN, [only_b, (1252, 501)])}
    page = visit(render_comparison(comparison_table(plans), plans))
    assert colours(page, shared, only_a, only_b) == rgb(palette.SHARED, *palette.PLANS[:2])
    expect(popup(page, *only_b)).to_contain_text("Ahas noneBhas a pole here")
    expect(popup(page, 900, 1250)).to_contain_text(re.compile(r"A\d+% of its trafficB\d+% of its traffic"))
    (map_page,) = (text for text in printed_pages(page) if "What they share" in text)
    assert numbers(map_page.split("where they differ.")[1]) >= {1, 2, 3}
