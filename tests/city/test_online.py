import email.utils
import hashlib
import json
import os
import socket
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import osmnx
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import City, DownloadError, InputError, LimitError, Study
from rsugis.city.read import online, outlines, overpass
from rsugis.city.read.area import Area
from rsugis.city.read.online import download_buildings
from rsugis.geometry import reproject
from tests.city.osm_server import DUPLICATE_PAGE, match, serve_osm
from tests.city.osm_town import as_layer, assert_same_roads, node, town, true_length_m, way, write_osm

BOX = (-8.6191, 41.1493, -8.6153, 41.1547)
PLACES = {"Vila": shapely.box(*BOX), "Fonte": shapely.Point(BOX[:2])}


@pytest.fixture
def server(monkeypatch):
    with serve_osm(monkeypatch, town(), PLACES) as server:
        yield server


def cached():
    return list(Path(os.environ["RSUGIS_CACHE"]).glob("osm/*"))


def test_a_place_a_box_and_a_boundary_give_the_city_of_the_clipped_extract(server, tmp_path):
    expected = City.from_file(write_osm(tmp_path / "town.osm", town()), bbox=BOX)
    cities = City.from_place("Vila"), City.from_bbox(BOX), City.from_boundary(PLACES["Vila"])
    for city in cities:
        assert_same_roads(city, expected)
        assert city.boundary.equals(expected.boundary)
    assert [city.settings for city in cities] == [{"place": "Vila"}, {"bbox": list(BOX)}, {}]


def test_a_second_run_needs_no_server_and_nothing_is_left_changed(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(vars(osmnx.settings)), socket.getaddrinfo
    city = City.from_place("Vila")
    assert_same_roads(City.from_place("Vila"), city)
    with pytest.raises(InputError):
        City.from_place("Nowhere")
    assert server.requests == ["/search", "/api/interpreter", "/search"]
    assert (dict(vars(osmnx.settings)), socket.getaddrinfo) == before
    assert not list(tmp_path.iterdir())


def test_a_damaged_cache_is_downloaded_again(server):
    city = City.from_place("Vila")
    for file in cached():
        file.write_bytes(file.read_bytes()[:50])
    assert_same_roads(City.from_place("Vila"), city)


def test_the_users_own_osmnx_servers_are_used(server, monkeypatch):
    for service in ("nominatim", "overpass"):
        monkeypatch.setattr(osmnx.settings, f"{service}_url", f"{server.url}/own")
        monkeypatch.delenv(f"RSUGIS_{service.upper()}_URL")
    City.from_place("Vila")
    assert server.requests == ["/own/search", "/own/interpreter"]


@pytest.mark.parametrize(("place", "cause"), [("Fonte", "only a point"), ("Nowhere", "no results")])
def test_a_place_with_no_boundary_suggests_a_box(server, place, cause):
    with pytest.raises(InputError, match=f"{cause}.*--bbox or --boundary"):
        City.from_place(place)
    assert not cached()


AIRPORT = match("Vila Airport", shapely.box(-8.7, 41.2, -8.6, 41.3), "aeroway=aerodrome", 0.6)
TOWN_POINT = match("Vila, Norte", PLACES["Vila"].centroid, "place=town", 0.7)
SQUARE = match("Vila Square", PLACES["Vila"].centroid.buffer(0.001), "place=square", 0.3)
NAMESAKE = match("Vila, Brazil", shapely.box(-47, -23, -46.9, -22.9), importance=0.4)
POSTCODE = match("4000-001, Vila", PLACES["Vila"].centroid.buffer(0.002), "boundary=postal_code", 0.5)
MUNICIPALITY = match("Municipality of Vila, Norte", PLACES["Vila"], importance=0.2)


@pytest.mark.parametrize("others", [[AIRPORT, POSTCODE], [AIRPORT, TOWN_POINT, POSTCODE, SQUARE, NAMESAKE]])
def test_the_match_is_the_towns_boundary_and_its_full_name_is_kept(server, others):
    server.places = {"Vila": [*others, MUNICIPALITY]}
    city = City.from_place("Vila")
    assert Study(city).describe()["Place"] == "Municipality of Vila, Norte"
    assert_same_roads(city, City.from_bbox(BOX))


@pytest.mark.parametrize(
    ("matches", "cause"),
    [
        ([TOWN_POINT, AIRPORT, POSTCODE, SQUARE, NAMESAKE], "Vila, Norte is only a point"),
        ([POSTCODE], r"no town.*\(boundary=postal_code\)"),
        ([AIRPORT], r"no town.*Vila Airport \(aeroway=aerodrome\)"),
    ],
)
def test_no_airport_postcode_or_namesake_stands_in_for_a_town(server, matches, cause):
    server.places = {"Vila": matches}
    with pytest.raises(InputError, match=f"{cause}.*--bbox or --boundary"):
        City.from_place("Vila")
    assert server.requests == ["/search"]


def trickle(handler):
    handler.send(200, b"{", length=1000)
    for _ in range(999):
        time.sleep(0.05)
        handler.wfile.write(b" ")


def test_the_servers_order_outranks_importance(server):
    server.places = {"Vila": [MUNICIPALITY, NAMESAKE | {"importance": 0.9}]}
    assert City.from_place("Vila").match == "Municipality of Vila, Norte"


def test_a_choice_that_an_earlier_release_cached_is_made_again(server):
    server.places = {"Vila": [MUNICIPALITY]}
    digest = hashlib.sha256(f"{server.url}/search Vila".encode()).hexdigest()
    earlier = Path(os.environ["RSUGIS_CACHE"]) / "osm" / f"{digest[:32]}.json"
    earlier.parent.mkdir(parents=True, exist_ok=True)
    earlier.write_text(json.dumps([NAMESAKE]))
    assert City.from_place("Vila").match == "Municipality of Vila, Norte"


def test_a_signal_beside_the_road_is_downloaded(server):
    junctions = City.from_bbox(BOX).nodes.query("not signal")
    x, y = junctions[["x", "y"]].iloc[len(junctions) // 2]
    ((lon, lat),) = reproject([(x + 4, y + 4)], 32629, 4326).tolist()
    tags = {"highway": "traffic_signals"}
    server.elements.append({"type": "node", "id": 10**6, "lon": lon, "lat": lat, "tags": tags})
    for file in cached():
        file.unlink()
    assert City.from_bbox(BOX).nodes["signal"][junctions.index[len(junctions) // 2]]


@pytest.mark.parametrize(
    "reply",
    [
        DUPLICATE_PAGE.replace(b"duplicate_query", b"protocol_error"),
        {"elements": [], "remark": "runtime error: Dispatcher_Client::request_read_and_idx::protocol_error"},
    ],
)
def test_a_full_server_that_answers_200_is_waited_for(server, reply):
    server.faults = [(200, reply)]
    assert len(City.from_bbox(BOX).roads)
    assert server.clock.waits == [60]


def test_a_postcode_that_is_asked_for_is_taken(server):
    server.places = {"4000-001 Vila": [POSTCODE, MUNICIPALITY]}
    assert City.from_place("4000-001 Vila").match == "4000-001, Vila"


def test_the_boundary_is_the_one_that_osmnx_returns(server, monkeypatch):
    def shrink(place, geocode=osmnx.geocode_to_gdf):
        return geocode(place).clip((*BOX[:3], 41.152))

    monkeypatch.setattr(osmnx, "geocode_to_gdf", shrink)
    assert_same_roads(City.from_place("Vila"), City.from_bbox((*BOX[:3], 41.152)))


def test_the_users_own_osmnx_options_apply_and_outlast_a_redirect(server, monkeypatch, tmp_path):
    seen = []
    options = {"hooks": {"response": lambda reply, **_: seen.append(reply.url)}, "timeout": 9}
    monkeypatch.setattr(osmnx.settings, "requests_kwargs", options)
    monkeypatch.setattr(osmnx.settings, "nominatim_key", "abc")
    monkeypatch.setattr(osmnx.settings, "cache_folder", tmp_path)
    server.faults.append((301, b"", {"Location": "/moved?q=Vila"}))
    City.from_place("Vila")
    assert server.requests == ["/search", "/moved", "/api/interpreter"]
    assert ("key=abc" in seen[0], len(seen)) == (True, 3)
    assert osmnx.settings.requests_kwargs is options
    assert (set(options), callable(options["hooks"]["response"])) == ({"hooks", "timeout"}, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, {"error": "no"}), "not in the form"),
        ((200, [{"display_name": "Vila"}]), "not in the form"),
        ((200, b"<html>Log in to this network</html>"), "not JSON.*log-in page"),
        ((403, b"no"), "refused.*HTTP 403"),
        (lambda handler: time.sleep(1), "did not answer within 0.5 seconds"),
        (trickle, "not complete within 0.5 seconds"),
    ],
)
def test_a_bad_look_up_is_refused_and_leaves_osmnx_as_it_was(server, monkeypatch, reply, message):
    server.faults.append(reply)
    monkeypatch.setattr(osmnx.settings, "requests_timeout", 0.5 if callable(reply) else 30)
    before = dict(vars(osmnx.settings))
    with pytest.raises(DownloadError, match=f"Nominatim.*{message}"):
        City.from_place("Vila")
    assert (cached(), dict(vars(osmnx.settings))) == ([], before)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, {"elements": town(), "remark": "runtime error: open64: 2"}), "incomplete.*open64"),
        ((200, {"elements": town()[3:]}), "incomplete.*lack some of their nodes"),
        ((200, {"elements": []}), "no drivable road.*longitude comes first"),
        ((200, {}), "not in the form"),
        ((200, []), "not in the form"),
        ((200, b""), "empty"),
        ((200, b"<html>Log in to this network</html>"), "not JSON.*log-in page"),
        ((403, b"no"), "refused.*HTTP 403.*extract with --roads"),
        ((406, b"no"), "refused.*HTTP 406.*extract with --roads"),
        ((500, b"oops"), "HTTP 500"),
        (lambda handler: handler.send(200, b'{"elements": [', length=1000), "broke off"),
        (lambda handler: time.sleep(1), "did not answer within 0.5 seconds"),
        (trickle, "not complete within 0.5 seconds"),
    ],
)
def test_a_bad_reply_is_refused_and_not_kept(server, monkeypatch, reply, message):
    server.faults.append(reply)
    with monkeypatch.context() as patch:
        if callable(reply):
            patch.setattr(osmnx.settings, "requests_timeout", 0.5)
        with pytest.raises(DownloadError, match=message):
            City.from_bbox(BOX)
    assert not cached()
    assert len(City.from_bbox(BOX).roads)


FOUR_PARTS = (-9, 40.8, -8, 41.6)  # 7,400 km²
BUSY = (429, b"rate_limited")


@pytest.mark.parametrize("refusal", [BUSY, (503, b""), (504, b""), (200, DUPLICATE_PAGE)])
def test_four_parts_that_are_each_refused_once_all_arrive(server, capsys, refusal):
    server.faults += [refusal, None] * 4
    assert len(City.from_bbox(FOUR_PARTS).roads) == 24
    assert (len(server.requests), server.clock.waits, server.broken_rules) == (8, [60] * 4, [])
    assert capsys.readouterr().err.count("Waiting 60 s before try 2 of 5") == 4


@pytest.mark.parametrize(("header", "wait"), [("90", 90), ("5", 30), ("soon", 60), (None, 120)])
def test_the_wait_is_what_the_server_asks_but_at_least_half_a_minute(server, header, wait):
    in_two_minutes = email.utils.formatdate(time.time() + 120, usegmt=True)
    server.faults.append((*BUSY, {"Retry-After": header or in_two_minutes}))
    City.from_bbox(BOX)
    assert server.clock.waits == [pytest.approx(wait, abs=0 if header else 20)]


def test_an_hours_wait_is_left_to_the_user(server):
    server.faults.append((*BUSY, {"Retry-After": "3600"}))
    with pytest.raises(DownloadError, match="again in 60 minutes"):
        City.from_bbox(BOX)
    assert server.clock.waits == []


@pytest.mark.parametrize("download", [lambda: City.from_bbox(BOX), lambda: City.from_place("Vila")])
def test_a_busy_server_is_tried_five_times_within_its_rules(server, download):
    server.faults += [(*BUSY, {"Retry-After": "30"})] * 5
    with pytest.raises(DownloadError, match=r"rate-limited.*429.*again in 5 minutes"):
        download()
    assert len(server.requests) == 5
    server.clock.sleep(5 * 60)
    assert len(download().roads)
    assert server.broken_rules == []


def test_a_query_that_earlier_runs_sent_too_often_is_waited_out(server, tmp_path, monkeypatch):
    for run in range(4):
        monkeypatch.setenv("RSUGIS_CACHE", str(tmp_path / str(run)))
        assert len(City.from_bbox(BOX).roads)
    assert server.broken_rules == ["repeated a query"] * 3
    assert server.clock.now > 180


def test_nominatim_is_asked_no_more_than_once_a_second(server):
    City.from_place("Vila")
    assert server.clock.waits == [1]


@pytest.mark.parametrize(
    "failure", [[BUSY] * 5, [(200, {"elements": [], "remark": "open64"})], [(500, b"")], [(200, b"{")]]
)
def test_a_download_that_fails_keeps_its_finished_parts(server, monkeypatch, failure):
    server.faults += [None, None, *failure]
    with pytest.raises(DownloadError):
        City.from_bbox(FOUR_PARTS)
    assert len(cached()) == 2
    server.clock.sleep(5 * 60)
    server.requests.clear()
    monkeypatch.setattr(osmnx.settings, "requests_timeout", 600)
    assert len(City.from_bbox(FOUR_PARTS).roads) == 24
    assert len(server.requests) == 2


def test_offline_the_message_suggests_an_extract(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(DownloadError, match=r"Nominatim \(127.0.0.1.*cannot be reached.*--roads"):
        City.from_place("Vila")


def test_too_large_an_area_is_refused_before_any_request(server):
    for box in ((-10, 36, 3, 44), (-180, -90, 180, 90)):
        with pytest.raises(LimitError, match="25,000 km²"):
            City.from_bbox(box)
    assert not server.requests


def test_a_place_across_the_antimeridian_is_asked_for_in_two_halves(server):
    nodes = [node(n, lon, -16.8) for n, lon in enumerate((179.98, 179.99, -179.99, -179.98))]
    server.elements = [*nodes, way(1, [0, 1], highway="primary"), way(2, [2, 3], highway="primary")]
    server.places = {"Taveuni": shapely.box(179.9, -17, 180, -16.7) | shapely.box(-180, -17, -179.9, -16.7)}
    assert len(City.from_place("Taveuni").roads) == 2
    assert server.requests.count("/api/interpreter") == 2


def square(first_node, lon, lat, side):
    corners = (lon, lat), (lon + side, lat), (lon + side, lat + side), (lon, lat + side)
    return [node(first_node + number, *corner) for number, corner in enumerate(corners)]


def houses():
    """A house, a filling station's roof, and a block round a courtyard whose outer wall is two ways."""
    members = [
        {"type": "way", "ref": number, "role": role}
        for number, role in ((103, "outer"), (104, "outer"), (105, "inner"))
    ]
    return [
        *square(100, -8.6176, 41.1504, 0.001),
        *square(110, -8.6176, 41.1524, 0.001),
        *square(120, -8.6156, 41.1524, 0.001),
        *square(130, -8.6154, 41.1526, 0.0005),
        way(101, [100, 101, 102, 103, 100], building="house"),
        way(102, [110, 111, 112, 113, 110], building="roof"),
        way(103, [120, 121, 122]),
        way(104, [120, 123, 122]),
        way(105, [130, 131, 132, 133, 130]),
        {
            "type": "relation",
            "id": 1,
            "members": members,
            "tags": {"type": "multipolygon", "building": "yes"},
        },
    ]


def test_buildings_come_in_parts_by_the_rules_of_roads_and_each_is_there_once(server):
    server.elements += houses()
    server.faults += [BUSY, None] * 2
    area = Area(shapely.box(-8.6971, 41.11, -8.5371, 41.19), "the box", None)  # cut in two through the house
    for _ in range(2):
        buildings = download_buildings(area)
        areas = dict(
            zip(buildings["building"], shapely.area(buildings.geometry.to_numpy()) * 1e6, strict=True)
        )
        assert (len(buildings), areas) == (3, pytest.approx({"house": 1, "roof": 1, "yes": 0.75}))
    assert (len(server.requests), server.clock.waits, server.broken_rules) == (4, [60, 60], [])


def test_no_buildings_are_not_kept_and_a_part_of_them_is_refused(server):
    area = Area(PLACES["Vila"], "the box", None)
    assert download_buildings(area).empty
    server.faults.append((200, {"elements": [], "remark": "runtime error: open64: 2"}))
    with pytest.raises(DownloadError, match=r"open64.*extract with --buildings"):
        download_buildings(area)
    with pytest.raises(LimitError, match=r"buildings is 2,500 km².*extract with --buildings"):
        download_buildings(Area(shapely.box(*FOUR_PARTS), "the box", None))
    assert not cached()


def test_a_part_that_is_too_heavy_comes_in_halves_and_is_never_asked_for_again(server, tmp_path):
    server.elements += houses()
    server.most_square_degrees = 0.00006  # the box with its margin has 0.00014
    expected = City.from_file(write_osm(tmp_path / "town.osm", town()), bbox=BOX)
    server.faults += [None, None, None, (500, b"")]
    with pytest.raises(DownloadError, match="HTTP 500"):
        City.from_bbox(BOX)
    for _ in range(2):
        assert_same_roads(City.from_bbox(BOX), expected)
        buildings = download_buildings(Area(shapely.box(*BOX), "the box", None))
        assert sorted(buildings["building"]) == ["house", "roof", "yes"]
    queries = [query for _, query in server.queries]
    # Each has one whole, two halves and four quarters. Only the quarter that failed is repeated.
    assert (len(set(queries)), len(queries)) == (14, 15)


def test_a_long_reply_that_breaks_off_is_asked_for_in_halves(server, monkeypatch):
    monkeypatch.setattr(online, "HEAVY_BYTES", 100_000)
    server.faults.append(lambda handler: handler.send(200, b" " * 200_000, length=900_000))
    assert len(City.from_bbox(FOUR_PARTS).roads) == 24
    assert len(server.requests) == 6


def test_halving_ends_on_a_server_that_finds_everything_too_heavy(server):
    server.faults += [(200, {"elements": [], "remark": 'runtime error: Query timed out in "query"'})] * 99
    with pytest.raises(DownloadError, match=r"incomplete.*timed out.*extract with --roads"):
        City.from_bbox(BOX)
    assert len(server.requests) == 7


def test_overpass_is_told_to_give_up_before_we_hang_up(server):
    City.from_bbox(BOX)
    assert server.queries[0][1].startswith("[out:json][timeout:162];")


def test_too_many_buildings_are_refused_before_the_other_parts_are_asked_for(server, monkeypatch):
    server.elements += houses()
    monkeypatch.setattr(outlines, "MAX_BUILDINGS", 2)
    with pytest.raises(LimitError, match="limit of 2 buildings"):
        download_buildings(Area(shapely.box(-8.63, 41.14, -8.33, 41.19), "the box", None))
    assert len(server.requests) == 1


def test_a_shell_that_is_tagged_too_keeps_its_courtyard_across_batches(server, monkeypatch):
    server.elements += houses()
    server.elements[-4]["tags"] = {"building": "shell"}
    monkeypatch.setattr(outlines, "_BATCH_ELEMENTS", 1)
    buildings = download_buildings(Area(PLACES["Vila"], "the box", None))
    assert sorted(buildings["building"]) == ["house", "roof", "yes"]


@settings(max_examples=30)
@given(
    elements=st.lists(st.dictionaries(st.text(), st.text('[]{},"é ') | st.lists(st.integers())), max_size=9),
    indent=st.sampled_from([None, 2]),
    block=st.integers(40, 90),
    cut=st.integers(1, 60),
)
def test_a_reply_is_streamed_whole_or_refused(tmp_path, monkeypatch, elements, indent, block, cut):
    monkeypatch.setattr(overpass, "_BLOCK_CHARACTERS", block)
    text = json.dumps({"version": 0.6, "elements": elements}, indent=indent)
    (path := tmp_path / "reply.json").write_text(text)
    assert list(overpass.stream_elements(path)) == elements
    path.write_text(text[:-cut])
    with pytest.raises(json.JSONDecodeError):
        list(overpass.stream_elements(path))


def test_named_places_come_with_the_roads(server):
    server.elements.append(node(99, -8.617, 41.151, place="suburb", name="Ribeira"))
    assert "Ribeira" in City.from_bbox(BOX).landmarks.to_numpy()


def run_plan(folder, *area):
    command = [sys.executable, "-m", "rsugis", "plan", *area, "--budget", "10k", "--out", folder]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "area", [["--place", "Vila", "--buildings", "osm"], ["--bbox", ",".join(map(str, BOX))]]
)
def test_the_command_line_plans_a_downloaded_city(server, tmp_path, area):
    server.elements += houses()
    run = run_plan(tmp_path / "plan", *area)
    assert run.returncode == 0, run.stderr
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())
    road_m = true_length_m(as_layer(town()).geometry[:8].clip(BOX))
    assert summary["road_km"] == pytest.approx(road_m / 1000, abs=0.05)
    assert summary["units"]["static"] >= 1
    # 0.0038° by 0.0054°, at 83.9 and 111.06 km a degree.
    place = {"name": "Vila, Norte, Portugal", "area_km2": pytest.approx(0.191, abs=0.001)}
    if area[0] == "--place":
        assert (summary["place"], "Vila, Norte, Portugal (0.2 km²)" in run.stdout) == (place, True)
        # The house and the block, but not the roof.
        assert (summary["radio"]["model"], summary["radio"]["buildings"]) == ("sight_lines", 2)
    else:
        assert (summary["place"], summary["radio"]["buildings"]) == (None, 0)
    assert area[0][2:] in tomllib.loads((tmp_path / "plan" / "scenario.toml").read_text())


def test_the_command_line_refuses_a_partial_city(server, tmp_path):
    server.most_square_degrees = 0
    run = run_plan(tmp_path / "plan", "--bbox", ",".join(map(str, BOX)))
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert "incomplete" in run.stderr
    assert not (tmp_path / "plan").exists()
