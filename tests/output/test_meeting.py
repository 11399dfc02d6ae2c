"""The report and the comparison as a committee uses them: looked up, on a phone, and printed."""

import dataclasses
import re
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import ndimage

from rsugis.output import palette
from rsugis.output.web.comparison import render_comparison
from rsugis.output.web.report import render_report
from tests.output.example import (
    comparison_table,
    example_plan,
    in_phases,
    on_the_street,
    planned_for,
    revised,
    with_commitments,
    with_operators,
    with_owned_vehicles,
    with_poles,
    with_sensitivity,
)
from tests.output.test_browser import (
    colours,
    map_page,
    page_texts,
    pixel,
    popup,
    print_to_a4,
    rasterise,
    rgb,
    screenshot,
    set_time,
)

PLAN = example_plan()
CORNERS = [(x, y) for x in range(250, 2500, 250) for y in range(250, 2500, 500)]  # 45 of them


def printed_pages(page):
    return page_texts(print_to_a4(page))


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
        (on_map,) = (text for text in pages if "Where the radios go" in text)
        assert numbers(on_map) >= set(range(1, 46)) and "E1" in on_map
        assert "Build order" not in on_map  # as a popup says
        for unit in [*(f"static-{n:03}" for n in range(1, 46)), "transit-001", "transit-002", "existing-001"]:
            assert unit in "".join(pages)
        assert re.search(r"06:00–07:55\s+Avenue 8", "".join(pages))  # a patrol's hours
    assert pixel(page, 250, 750) == pytest.approx(looked_at, abs=2)


DPI = 288


def printed_words(pdf, page):
    """Each word of a page, with the middle of its box in the pixels of `DPI`."""
    command = ["pdftotext", "-bbox", "-f", str(page), "-l", str(page), "-", "-"]
    boxes = subprocess.run(command, input=pdf, capture_output=True, check=True).stdout.decode()
    pattern = r'<word xMin="(.+?)" yMin="(.+?)" xMax="(.+?)" yMax="(.+?)">(.*?)</word>'
    return [
        (word, np.array(box, float).reshape(2, 2).mean(axis=0) * DPI / 72)
        for *box, word in re.findall(pattern, boxes)
    ]


@pytest.mark.usefixtures("poppler")
@pytest.mark.parametrize("browser", ["chromium"], indirect=True)
@pytest.mark.parametrize(("landscape", "phase"), [(False, None), (True, None), (False, "Phase 1")])
def test_in_a_printed_pdf_each_number_s_line_ends_on_its_own_pole(visit, landscape, phase):
    rng = np.random.default_rng(1)
    # Blocks of nine poles, so close that some numbers need a long line. Ids do not follow the build order.
    block = np.array([(x, y) for x in (-100, 0, 100) for y in (-100, 0, 100)])
    places = np.vstack([block + middle for middle in [(200, 200), (2250, 300), (1100, 1700), (2300, 2300)]])
    numbered = rng.permutation(len(places)) + 101
    plan = with_poles(example_plan(empty=True), places)
    plan = dataclasses.replace(plan, static=plan.static.assign(unit_id=[f"static-{n}" for n in numbered]))
    page = visit(render_report(in_phases(plan)))
    if phase:
        page.get_by_label(phase).check()
    page.get_by_label("Range, 300 m").uncheck()
    pdf = page.pdf(format="A4", landscape=landscape)
    picture, words = rasterise(pdf, map_page(pdf), DPI), printed_words(pdf, map_page(pdf))
    assert {"OpenStreetMap", "Wider"} <= {word for word, _ in words}  # the map's foot, and its legend

    # The poles are the orange dots, less that of the legend. Their pattern says which is which.
    dots, count = ndimage.label(abs(picture - rgb(palette.STATIC)[0]).max(axis=2) < 30)
    sizes = np.bincount(dots.ravel())[1:]
    centres = np.array(ndimage.center_of_mass(dots > 0, dots, range(1, count + 1)))[sizes > 200, ::-1]
    legends = [at for word, at in words if word == "Radios"]
    centres = np.array([c for c in centres if min(np.hypot(*(c - at)) for at in legends) > 120])
    assert len(centres) == len(places)
    spread = [(xy - xy.mean(axis=0)) / xy.std(axis=0) for xy in (places * [1, -1], centres)]
    own = centres[np.linalg.norm(spread[0][:, None] - spread[1], axis=2).argmin(axis=1)]

    is_ink, has_line = picture.max(axis=2) < 130, 0
    for number, pole in zip(numbered, own, strict=True):
        (label,) = (at for word, at in words if word == str(number))
        # Walk from the pole's rim to the number's box. All the way there is ink within two pixels.
        way = (label - pole) / np.hypot(*(label - pole))
        steps = [pole + way * step for step in range(24, int(np.hypot(*(label - pole))))]
        outside = [np.rint(at).astype(int) for at in steps if (abs(at - label) > [36, 21]).any()]
        inked = [is_ink[y - 2 : y + 3, x - 2 : x + 3].any() for x, y in outside]
        assert len(inked) < 5 or (all(inked[:5]) and np.mean(inked) > 0.6), number
        has_line += len(inked) >= 5
    assert has_line >= 4
    if phase:
        expect(page.get_by_label(phase)).to_be_checked()


@pytest.mark.usefixtures("poppler")
def test_poles_too_crowded_to_number_get_close_ups(visit):
    crowd = np.random.default_rng(0).uniform(1100, 1300, (200, 2))
    pages = printed_pages(visit(render_report(with_poles(PLAN, crowd))))
    maps = "".join(pages).split("Where the radios go")[1].split("How sure the result is")[0]
    assert "Close-up A" in maps and numbers(maps) >= set(range(1, 201))


def test_existing_vehicles_look_like_vehicles_and_hide_no_pole(visit):
    page = visit(render_report(with_owned_vehicles(PLAN)))
    set_time(page, 6, 10)  # both buses are at the pole in the middle of the town
    assert colours(page, (1250, 1250)) == rgb(palette.STATIC)
    expect(popup(page, 1250, 1250)).to_contain_text("static-001")
    set_time(page, 6, 16)
    page.get_by_label("Radios on poles").uncheck()
    page.get_by_label("Existing poles (1)").uncheck()
    expect(popup(page, 2000, 1250)).to_contain_text("Vehicle, route 30Existing radio on public transport")
    expect(
        page.locator("label", has_text="Existing on public transport (1)").locator("i.square")
    ).to_be_visible()


def test_a_new_bus_passes_under_an_existing_pole(visit):
    owned = PLAN.existing.set_geometry(PLAN.static.geometry[:1])
    page = visit(render_report(dataclasses.replace(PLAN, existing=owned)))
    page.get_by_label("Radios on poles").uncheck()
    set_time(page, 6, 10)
    assert colours(page, (1250, 1250)) == rgb(palette.EXISTING)


def test_a_popup_leads_to_its_folded_row_and_a_row_to_its_hidden_layer(visit):
    page = visit(render_report(with_poles(PLAN, CORNERS)))
    row = page.locator("tr", has_text="static-045")
    expect(row).to_be_hidden()
    popup(page, *CORNERS[-1]).get_by_text("Show its row").click()
    expect(row).to_be_in_viewport()
    page.get_by_label("Radios on poles").uncheck()
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    row.get_by_role("link").click()
    expect(page.get_by_label("Radios on poles")).to_be_checked()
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


def test_the_map_begins_on_the_first_screen_with_little_above_it(visit):
    plan = with_sensitivity(in_phases(with_commitments(with_operators(PLAN))), range=0.1, traffic=0.15)
    plan = dataclasses.replace(plan, requirements=plan.requirements.assign(met=True))
    page = visit(render_report(plan), width=1280, height=800)
    assert page.locator(".folium-map").bounding_box()["y"] < 600
    said = page.evaluate(
        """() => {
            const range = document.createRange();
            range.setStart(document.body, 0);
            range.setEndBefore(document.querySelector(".folium-map"));
            getSelection().addRange(range);
            return getSelection().toString();
        }"""
    )
    assert "Buy 4" in said and len(said.split()) <= 110 and said.count("%") <= 5
    page.get_by_role("link", name="Sheets for operators").click()
    expect(page.locator("#vehicles")).to_be_focused()
    assert map_page(print_to_a4(page)) == 1


def test_back_returns_to_the_row_focus_follows_a_link_and_escape_closes_a_popup(visit):
    page = visit(render_report(with_poles(PLAN, CORNERS)))
    link = page.locator('[data-unit="static-007"]')
    link.press("Enter")
    expect(open_popup(page)).to_be_focused()
    expect(link).not_to_be_in_viewport()
    page.keyboard.press("Escape")
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    expect(page.locator(".folium-map")).to_be_focused()
    page.evaluate("history.back()")
    expect(link).to_be_focused()
    expect(link).to_be_in_viewport()


def test_an_early_phase_has_its_own_roads_popups_and_legend(visit):
    plan = in_phases(with_commitments(PLAN))
    # Say that in phase 1 only the bus's road is reached.
    roads = plan.roads.assign(share_phase_1=0.8 * (plan.roads["basis"] == "measured"))
    plan = dataclasses.replace(plan, roads=roads, districts=plan.districts.assign(share_phase_1=0.125))
    page = visit(render_report(plan))
    page.get_by_label("Range, 300 m").uncheck()
    page.get_by_label("Districts", exact=True).uncheck()
    page.get_by_label("Phase 1").check()
    assert colours(page, (100, 1250), (1400, 500)) == rgb(palette.COVERED, palette.NOT_COVERED)
    expect(page.get_by_label("Radios on poles (2)")).to_be_visible()
    expect(popup(page, 100, 1250)).to_contain_text("80% of its traffic is in range")
    page.locator("#districts").get_by_role("link", name="Harbour").click()
    expect(open_popup(page)).to_contain_text("12.5%")


def test_a_picked_district_is_outlined_and_says_who_serves_it(visit):
    page = visit(render_report(in_phases(with_commitments(PLAN))))
    border, ink = (1250, 125), rgb(palette.POINT)
    assert colours(page, border) != ink
    page.locator("#districts").get_by_role("link", name="Old Town").click()
    expect(open_popup(page)).to_contain_text(re.compile("Existingpole E1Phase 1poles 1 and 2.*Phase 2pole 3"))
    assert colours(page, border) == ink
    page.keyboard.press("Escape")
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    assert colours(page, border) != ink


def count_pixels(page, colour, x, y, reach=14):
    """How many pixels around a place have this colour."""
    picture, at = screenshot(page), pixel(page, x, y)
    around = picture[at["y"] - reach : at["y"] + reach, at["x"] - reach : at["x"] + reach]
    return (abs(around - rgb(colour)[0]).max(axis=2) < 40).sum()


def test_a_revision_trenches_and_gaps_are_drawn(visit):
    plan = with_commitments(PLAN)
    marks = [(palette.GONE, 750, 2000), (palette.TRENCH, 1250, 1100), (palette.POINT, 900, 1500)]
    page = visit(render_report(on_the_street(revised(plan))))
    drawn = [count_pixels(page, *mark) for mark in marks]
    expect(popup(page, 2000, 1500)).to_contain_text("Mill LaneIn the last plan · static-008")
    expect(popup(page, 1500, 1000)).to_contain_text("Poles in reach1; asked: at least 2")
    for label in ("Poles of the last plan only", "Trenches", "Corridors"):
        page.get_by_label(label).uncheck()
    page.get_by_role("button", name="Show everything").click()
    page.wait_for_timeout(400)  # for the popup to fade
    assert all(seen > count_pixels(page, *mark) + 10 for seen, mark in zip(drawn, marks, strict=True))


def test_the_worst_places_are_flagged_and_those_out_of_range_are_red(visit):
    page = visit(render_report(with_commitments(PLAN)))
    page.get_by_label("Listed places").check()
    reached, missed, unranked = ((200 * place + 100, 1000) for place in (0, 1, 10))
    red = [count_pixels(page, palette.UNMET, *place, reach=20) for place in (reached, unranked, missed)]
    assert red[0] == 0 < red[1] < red[2] - 50


def test_a_plan_with_no_shares_by_phase_shows_what_its_poles_reach(visit):
    page = visit(render_report(in_phases(PLAN)))
    first, later, road_of_later = (1250, 500), (500, 1250), (650, 1250)
    page.get_by_label("Range, 300 m").uncheck()
    whole = colours(page, first, later, road_of_later)
    assert whole == rgb(palette.STATIC, palette.STATIC, palette.COVERED)
    page.locator("#phases").get_by_role("link", name="Phase 1").click()
    assert colours(page, first, later, road_of_later) == rgb(palette.STATIC, *[palette.NOT_COVERED] * 2)
    expect(page.locator(".rs-phases")).to_contain_text("Phase 1. It buys 3 radios for €11,500.")
    page.locator('[data-unit="static-003"]').click()
    expect(page.get_by_label("Phase 2", exact=True)).to_be_checked()


def test_districts_corridors_and_points_are_looked_up_on_the_map(visit):
    page = visit(render_report(with_commitments(PLAN)))
    expect(popup(page, 120, 120)).to_contain_text("Old Town")
    expect(open_popup(page)).to_contain_text("Traffic in range61.0%")
    for section, name, words in [
        ("#districts", "Hillside", "Minimum10.0%"),
        ("#requirements", "High Street", "640 m; asked: at most 800 m"),
        ("#points", "Crossing 2", "in part (25%)"),
    ]:
        page.locator(section).get_by_role("link", name=name).click()
        expect(open_popup(page)).to_contain_text(words)
    expect(page.get_by_label("Listed places")).to_be_checked()


@pytest.mark.usefixtures("poppler")
def test_a_comparison_maps_and_prints_what_is_shared_and_what_differs(visit):
    shared, only_a, only_b = (1250, 500), (2000, 1250), (1750, 750)
    plans = {"A": with_poles(PLAN, [shared, only_a]), "B": with_poles(PLAN, [only_b, (1252, 501)])}
    page = visit(render_comparison(comparison_table(plans), plans))
    assert colours(page, shared, only_a, only_b) == rgb(palette.SHARED, *palette.PLANS[:2])
    expect(popup(page, *only_b)).to_contain_text("Ahas noneBhas a pole here")
    expect(popup(page, 900, 1250)).to_contain_text(
        re.compile(r"A\d+% of its traffic is in rangeB\d+% of its traffic")
    )
    (on_map,) = (text for text in printed_pages(page) if "What they share" in text)
    assert numbers(on_map.split("where they differ.")[1]) >= {1, 2, 3}
