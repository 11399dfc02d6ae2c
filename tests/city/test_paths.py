"""Paths that Windows spoils, with each cause brought about on any system."""

import tempfile
from pathlib import Path, PureWindowsPath

import osmium
import pytest

from rsugis import City, InputError
from rsugis.city.city import write_city
from rsugis.city.read import extracts
from tests.city.osm_town import assert_same_roads, town, write_osm

BOX = (-8.7, 41.1, -8.6, 41.2)


@pytest.fixture
def clean(tmp_path):
    return City.from_file(write_osm(tmp_path / "clean.osm.pbf", town()), bbox=BOX)


def use_code_page(monkeypatch):
    """Have osmium open paths as it does on Windows: their UTF-8 bytes, read as Windows-1252."""
    file, create_map = osmium.io.File, osmium.index.create_map
    monkeypatch.setattr(osmium.io, "File", lambda path, kind: file(path.encode().decode("cp1252"), kind))
    monkeypatch.setattr(osmium.index, "create_map", lambda text: create_map(text.encode().decode("cp1252")))
    monkeypatch.setattr(extracts, "SMALL_BYTES", 1)  # so that the index is a file too


def refuse(*_):
    raise PermissionError("A required privilege is not held by the client")


@pytest.mark.parametrize(("suffix", "links"), [(".osm.pbf", False), (".osm", True), (".osm", False)])
def test_an_extract_may_lie_in_a_folder_with_an_accent(tmp_path, monkeypatch, clean, suffix, links):
    (folder := tmp_path / "Município").mkdir()
    path = write_osm(tmp_path / f"a{suffix}", town()).rename(folder / f"ruas{suffix}")
    use_code_page(monkeypatch)
    if not links:
        monkeypatch.setattr(Path, "symlink_to", refuse)
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    assert_same_roads(City.from_file(path, bbox=BOX), clean)
    assert list(folder.iterdir()) == [path]


@pytest.mark.parametrize("user", ["José", "Smith, Jo"])
def test_the_temporary_folder_may_have_an_accent_or_a_comma(tmp_path, monkeypatch, clean, user):
    for folder in (user, "Public"):
        (tmp_path / folder).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / user))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "Public"))
    use_code_page(monkeypatch)
    assert_same_roads(City.from_file(tmp_path / "clean.osm.pbf", bbox=BOX), clean)
    assert not any((tmp_path / "Public").iterdir())

    monkeypatch.setattr(extracts, "_SHARED_FOLDERS", ())
    with pytest.raises(InputError, match="TMPDIR"):
        City.from_file(tmp_path / "clean.osm.pbf")


@pytest.mark.parametrize("folder", ["share", "plans; new!"])
def test_a_saved_city_is_known_on_a_network_share_and_in_any_folder(tmp_path, monkeypatch, clean, folder):
    (tmp_path / folder).mkdir()
    write_city(clean, path := tmp_path / folder / "roads.gpkg")
    # SQLite refuses the URI that a path on a share has, file://server/…
    monkeypatch.setattr(Path, "as_uri", lambda path: PureWindowsPath(r"\\server\share", path.name).as_uri())
    again = City.from_file(path)
    assert (again.name, again.boundary, again.signals) == ("Clean", clean.boundary, 1)
    assert_same_roads(City.from_file(path, bbox=BOX), clean)
