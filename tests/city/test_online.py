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

from rsugis import City, DownloadError, InputError, LimitError
from rsugis.city.read import online
from tests.city.osm_server import serve_osm
from tests.city.osm_town import as_layer, assert_same_roads, node, town, true_length_m, way, write_osm

BOX = (-8.6191, 41.1493, -8.6153, 41.1547)
PLACES = {"Vila": shapely.box(*BOX), "Fonte": shapely.Point(BOX[:2])}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(online, "RETRY_PAUSES_SECONDS", (0, 0))
    with serve_osm(monkeypatch, town(), PLACES) as server:
        yield server


def cached():
    return list(Path(os.environ["RSUGIS_CACHE"]).rglob("*.json"))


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


def trickle(handler):
    handler.send(200, b"{", length=1000)
    for _ in range(999):
        time.sleep(0.05)
        handler.wfile.write(b" ")


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, {"elements": town(), "remark": "runtime error: Query timed out"}), "incomplete.*timed out"),
        ((200, {"elements": town()[3:]}), "incomplete.*lack some of their nodes"),
        ((200, {"elements": []}), "no drivable road.*longitude comes first"),
        ((200, {}), "not in the form"),
        ((200, []), "not in the form"),
        ((200, b""), "empty"),
        ((200, b"<html>Log in to this network</html>"), "not JSON"),
        ((500, b"oops"), "HTTP 500"),
        (lambda handler: handler.send(200, b'{"elements": [', length=1000), "not complete"),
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


@pytest.mark.parametrize("status", [429, 504])
@pytest.mark.parametrize("download", [lambda: City.from_bbox(BOX), lambda: City.from_place("Vila")])
def test_a_busy_server_is_tried_a_few_times_only(server, status, download):
    server.faults += [(status, b"busy")] * 5
    with pytest.raises(DownloadError, match=f"rate-limited.*{status}"):
        download()
    assert len(server.requests) == 3
    assert len(download().roads)


def test_one_failed_part_of_a_large_area_fails_the_whole(server):
    server.faults += [(200, {"elements": town()}), (200, {"elements": [], "remark": "out of memory"})]
    with pytest.raises(DownloadError, match="out of memory"):
        City.from_bbox((-9, 41, -8, 41.6))
    assert len(City.from_bbox((-9, 41, -8, 41.6)).roads) == 24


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


def run_plan(folder, *area):
    command = [sys.executable, "-m", "rsugis", "plan", *area, "--budget", "10k", "--out", folder]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("area", [["--place", "Vila"], ["--bbox", ",".join(map(str, BOX))]])
def test_the_command_line_plans_a_downloaded_city(server, tmp_path, area):
    run = run_plan(tmp_path / "plan", *area)
    assert run.returncode == 0, run.stderr
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())
    road_m = true_length_m(as_layer(town()).geometry[:8].clip(BOX))
    assert summary["road_km"] == pytest.approx(road_m / 1000, abs=0.05)
    assert summary["units"]["static"] >= 1
    assert area[0][2:] in tomllib.loads((tmp_path / "plan" / "scenario.toml").read_text())


def test_the_command_line_refuses_a_partial_city(server, tmp_path):
    server.faults.append((200, {"elements": town(), "remark": "runtime error: Query timed out"}))
    run = run_plan(tmp_path / "plan", "--bbox", ",".join(map(str, BOX)))
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert "incomplete" in run.stderr
    assert not (tmp_path / "plan").exists()
