import functools
import http.server
import threading
import zipfile

import gtfs_kit
import pytest

from rsugis.errors import InputError, LimitError, RsugisError
from rsugis.reading import files
from tests.transit.feeds import (
    assert_same,
    clean_feed,
    make_feed,
    read,
    trip,
    warned,
    write_folder,
    write_zip,
)


def under(folder, files):
    return {f"{folder}/{name}": text for name, text in files.items()}


@pytest.fixture
def server(tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()


def test_a_clean_feed_has_no_warning(clean):
    assert clean.warnings == ()
    assert clean.vehicles["vehicle_id"].tolist() == ["gtfs/block-b1", "gtfs/from-north"]
    assert clean.vehicles["routes"].tolist() == [("1",), ("Sé",)]
    assert clean.feeds["agency"].tolist() == ["Viação Sul"]


def test_a_folder_reads_as_its_zip(tmp_path, clean):
    assert_same(read(write_folder(tmp_path / "gtfs", clean_feed())), clean)


def test_tables_in_a_sub_folder_are_found(load, clean):
    litter = {"__MACOSX/export/._trips.txt": b"\0\5", "__MACOSX/export/stop_times.txt": b"\0"}
    assert_same(load(under("export", clean_feed()) | litter), clean)


def test_a_folder_that_holds_the_zip_is_read(tmp_path, clean):
    write_zip(write_folder(tmp_path / "gtfs", {"readme.txt": "x"}) / "march.zip", clean_feed())
    assert_same(read(tmp_path / "gtfs"), clean)


def test_a_zip_beside_its_unpacked_tables_is_not_read_twice(tmp_path, clean):
    write_zip(write_folder(tmp_path / "gtfs", clean_feed()) / "march.zip", clean_feed())
    assert_same(read(tmp_path / "gtfs"), clean)


def test_a_gtfs_kit_feed_reads_as_its_file(tmp_path, clean):
    assert_same(read(gtfs_kit.read_feed(write_zip(tmp_path / "a.zip", clean_feed()), "km")), clean)


def test_a_url_reads_as_its_file(tmp_path, server, clean):
    write_zip(tmp_path / "gtfs.zip", clean_feed())
    assert_same(read(f"{server}/gtfs.zip?key=secret"), clean)


def test_a_url_that_gives_no_zip_is_refused(tmp_path, server):
    (tmp_path / "page").write_text("Please sign in")
    with pytest.raises(RsugisError, match=r"/page: .*zip"):
        read(f"{server}/page")


def test_feeds_with_the_same_name_and_ids_stay_apart(tmp_path):
    early, late = make_feed(trip("t", "A 08:00, C 08:20")), make_feed(trip("t", "C 08:25, A 08:45"))
    timetable = read(write_folder(tmp_path / "a/gtfs", early), write_folder(tmp_path / "b/gtfs", late))
    assert timetable.trips == 2
    assert timetable.vehicles["vehicle_id"].tolist() == ["gtfs/from-t", "gtfs-2/from-t"]
    assert timetable.duties["vehicle"].tolist() == [0, 1]


def test_a_feed_given_twice_counts_once(tmp_path):
    path = write_zip(tmp_path / "gtfs.zip", clean_feed())
    twice = read(path, path)
    assert_same(twice, read(path))
    assert warned(twice, "dropped 3 trips with the same stops") and warned(twice, "in gtfs.zip too")


@pytest.mark.parametrize("zipped", [False, True])
def test_two_feeds_in_one_zip_are_both_read(tmp_path, load, zipped):
    feeds = {"bus": clean_feed(), "tram": make_feed(trip("out", "A 08:00, C 08:20", route="r3"))}
    files = under("bus", feeds["bus"]) | under("tram", feeds["tram"])
    if zipped:
        files = {f"{name}.zip": write_zip(tmp_path / name, feed).read_bytes() for name, feed in feeds.items()}
    timetable = load(files)
    assert timetable.trips_by_mode == {"bus": 3, "tram": 1}
    assert warned(timetable, "2 separate feeds (bus, tram)")


def test_files_that_are_not_used_cannot_fail_a_run(load, clean):
    junk = dict.fromkeys(["transfers.txt", "feed_info.txt", "fares.zip", "old/trips.txt"], b'\xff\0"\n')
    assert_same(load(clean_feed() | junk), clean)


@pytest.mark.parametrize("table", ["stops", "routes", "trips", "stop_times", "calendar"])
def test_a_missing_table_is_named(load, table):
    with pytest.raises(InputError, match=rf"gtfs.zip: .*{table}\.txt"):
        load({name: text for name, text in clean_feed().items() if name != f"{table}.txt"})


@pytest.mark.parametrize("keep", [0, 0.5, 0.99])
def test_a_truncated_zip_is_refused(tmp_path, keep):
    path = write_zip(tmp_path / "gtfs.zip", clean_feed())
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    with pytest.raises(InputError, match=r"gtfs.zip: .*(empty|cut short)"):
        read(path)


def test_a_damaged_member_is_refused(tmp_path):
    path = tmp_path / "gtfs.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in clean_feed().items():
            archive.writestr(name, text)
    path.write_bytes(path.read_bytes().replace(b"08:25:00", b"08:26:00"))
    with pytest.raises(InputError, match=r"gtfs.zip: .*cannot be unpacked"):
        read(path)


def test_what_is_no_feed_is_refused(tmp_path):
    table = write_folder(tmp_path / "gtfs", clean_feed()) / "stops.txt"
    for given, cause in [
        (tmp_path / "absent.zip", "no such file"),
        (write_zip(tmp_path / "roads.zip", {"roads.shp": "x"}), "no GTFS feed"),
        (write_folder(tmp_path / "empty", {}), "no GTFS feed"),
        (table, "one table of a feed"),
        (42, "not a feed"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(given)


def test_only_tables_in_use_count_against_the_unpacked_limit(load, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 10_000)
    assert load(clean_feed() | {"translations.txt": " " * 20_000}).trips == 3
    with pytest.raises(LimitError):
        load(clean_feed() | {"frequencies.txt": " " * 20_000})
