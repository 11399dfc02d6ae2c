import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from rsugis.city.sites import add_required, read_excluded, read_existing, read_required, read_sites
from rsugis.errors import InputError
from rsugis.reading.source import as_source
from tests.city.towns import CRS, ORIGIN, at, blocks, box, lonlat, town

CITY = town(blocks(4, 200), signals=[(200, 200)])


def layer(shapes, **columns):
    shapes = [shapely.Point(*at(s)) if isinstance(s, tuple) else s for s in shapes]
    return as_source(gpd.GeoDataFrame(columns, geometry=shapes, crs=CRS), "sites")


def sites(source, *, signals_only=False, excluded=None):
    return read_sites(source, CITY, range_m=300, signals_only=signals_only, excluded=excluded)


@pytest.mark.parametrize(("separator", "decimal", "encoding"), [(",", ".", "utf-8"), (";", ",", "cp1252")])
def test_sites_keep_their_ids_names_prices_and_places(tmp_path, separator, decimal, encoding):
    lon, lat = zip(lonlat(210, 205), lonlat(215, 250), strict=True)
    columns = {
        "Pole ID": ["007", "NA"],
        "NAME": ["Praça", "=1+1"],
        "Cost": [1200.5, 0],
        "lng": lon,
        "lat": lat,
    }
    pd.DataFrame(columns).to_csv(tmp_path / "p.csv", sep=separator, decimal=decimal, encoding=encoding)
    found = sites(as_source(tmp_path / "p.csv", "sites"))
    assert found.table[["x", "y"]].to_numpy() - ORIGIN == pytest.approx(np.array([[210, 205], [215, 250]]))
    assert found.table[["site_id", "name", "signal", "cost"]].to_numpy().tolist() == [
        ["007", "Praça", True, 1200.5],
        ["NA", "=1+1", False, 0],
    ]
    assert found.warnings == ()


def test_bare_points_are_named_after_the_nearest_street():
    table = sites(layer([shapely.MultiPoint(at((100, 5), (405, 300)))])).table
    assert table["name"].tolist() == ["near Street 0", "near Avenue 2"]
    assert table["site_id"].is_unique


def test_every_site_that_is_left_out_is_counted():
    shapes = [(0, 0), (0.1, 0), (400, 0), (600, 0), (2000, 0), (3000, 0), None, box(0, 0, 9, 9), (800, 0)]
    source = layer(shapes, id=[*"abcdefghb"], cost=[9, 5, None, 1, 1, 1, 1, 1, 1])
    found = sites(source, excluded=box(590, -9, 610, 9))
    assert found.table["site_id"].tolist() == ["b", "c", "b"]
    assert [warning.removeprefix("the sites table: ") for warning in found.warnings] == [
        "left out sites with no position: 1.",
        "left out sites that are not points: 1.",
        "left out sites outside the city, over 300 m from its roads: 2.",
        "left out sites in an excluded area: 1.",
        "left out sites at the same place as another that costs no more: 1.",
        "the default price is used for 1 of the sites, whose cost is blank.",
        "2 sites share an id with a site elsewhere. All are kept.",
    ]


def test_columns_can_be_named_and_a_mistyped_role_is_refused():
    table = layer([(0, 0)], id=[1], Poste=["P-1"], Custo=[70]).data
    named = as_source({"path": table, "columns": {"site_id": "Poste", "cost": "Custo"}}, "sites")
    assert sites(named).table.loc[0, ["site_id", "cost"]].tolist() == ["P-1", 70]
    with pytest.raises(InputError, match="Did you mean 'cost'"):
        sites(as_source({"path": table, "columns": {"costs": "Custo"}}, "sites"))


def test_own_columns_of_a_text_file_stay_text_and_follow_their_rows(tmp_path):
    (x0, y0), (x1, y1) = at((0, 0), (400, 0))
    (tmp_path / "p.csv").write_text(
        f"id,x,y,Upkeep,Circuit,required,Note,Note\na,,,1,1,1,1,1\n"
        f"b,{x0},{y0},600,007,yes,old,bent\nc,{x1},{y1},,1E5,,,new\n"
    )
    found = sites(as_source({"path": tmp_path / "p.csv", "crs": CRS}, "sites"))
    assert found.table.filter(like="own:").fillna("blank").to_dict("list") == {
        "own:Circuit": ["007", "1E5"],
        "own:required": ["yes", "blank"],
        "own:Note": ["old", "blank"],
        "own:Note (2)": ["bent", "new"],
    }
    assert found.table["running_cost"].fillna(-1).tolist() == [600, -1]
    assert found.crs == CRS


def test_own_columns_of_a_workbook_keep_their_types(tmp_path):
    lon, lat = zip(lonlat(0, 0), lonlat(400, 0), strict=True)
    own = {"Lamps": [2, None], "Circuit": ["007", 12], "Height": [7.5, 9]}
    pd.DataFrame({"lon": lon, "lat": lat, **own}).to_excel(tmp_path / "p.xlsx", index=False)
    found = sites(as_source(tmp_path / "p.xlsx", "sites"))
    assert found.table.filter(like="own:").to_dict("list") == {
        "own:Lamps": [2, None],
        "own:Circuit": ["007", "12"],
        "own:Height": [7.5, 9.0],
    }
    assert found.crs == "EPSG:4326"


def test_a_required_site_keeps_its_own_columns_and_gains_those_of_its_candidate():
    own = {"lamps": [1, 2], "powered": [True, False], "ward": [7, 8], "upkeep": [10, 20]}
    candidates = sites(layer([(0, 0), (400, 0)], **own)).table
    wanted = layer([(400, 0), (600, 0)], ward=[None, "East"], why=["school", "bridge"])
    required = read_required(wanted, CITY, range_m=300, excluded=None, existing_xy=np.empty((0, 2)))
    table = add_required(candidates, required, CITY)
    assert table["own:lamps"].tolist() == [1, 2, pd.NA]
    assert table["own:lamps"].dtype == "Int64"
    assert table["own:powered"].dtype == "boolean"
    assert table["own:ward"].tolist() == ["7", "8", "East"]
    assert table["own:why"].tolist()[1:] == ["school", "bridge"]
    assert table["running_cost"].tolist()[:2] == [10, 20]


@pytest.mark.parametrize(
    "columns",
    [
        {"Signal ID": [41], "Location Name": ["Mill / Ash"], "Location": ["(41.2, -8.6)"]},
        {"OBJECTID": [1], "MAST_ID": [41], "name": ["POINT (-8.6 41.2)"], "Address": ["Mill / Ash"]},
    ],
)
def test_a_site_is_not_named_after_its_position(columns):
    assert sites(layer([(0, 0)], **columns)).table.loc[0, ["site_id", "name"]].tolist() == [
        "41",
        "Mill / Ash",
    ]


def test_a_signal_column_overrides_the_map():
    source = layer([(200, 200), (400, 400)], id=[1, 2], signal=["No", "yes"])
    assert sites(source, signals_only=True).table["site_id"].tolist() == ["2"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (layer([(0, 0), (9, 9)], cost=[1, -1]), {}, "row 2.*the cost is negative"),
        (layer([(0, 0), (9, 9)], upkeep=[1, -1]), {}, "row 2, column 'upkeep': the cost is negative"),
        (layer([(0, 0)], signal=["soon"]), {}, "neither yes nor no"),
        (layer([(0, -300_000)]), {}, "they lie around 38.5°N, 8.7°W, and the city around 41.2°N"),
        (layer([box(0, 0, 9, 9)]), {}, "no point"),
        (layer([(0, 0)]), {"excluded": box(-9, -9, 9, 9)}, "every site in the city lies in an excluded area"),
        (layer([(0, 0)]), {"signals_only": True}, "no candidate site has a traffic signal"),
    ],
)
def test_unusable_sites_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        sites(source, **options)


def test_existing_units_count_once_and_from_just_outside_the_city():
    found = read_existing(layer([(0, -250), (0, -250), (0, -350)], cost=[-1, 0, 0]), CITY, range_m=300)
    assert found.table[["x", "y"]].to_numpy().tolist() == at((0, -250)).tolist()
    assert len(found.warnings) == 2


def test_excluded_areas_are_repaired_and_joined():
    bow_tie = shapely.Polygon(at((0, 0), (100, 100), (100, 0), (0, 100)))
    overlapping = shapely.MultiPolygon([box(200, 0, 300, 100), box(250, 0, 350, 100)])
    area, warnings = read_excluded(layer([bow_tie, overlapping, (5, 5), box(9e4, 0, 1e5, 9)]), CITY)
    assert area.area == pytest.approx(5_000 + 15_000)
    assert len(warnings) == 3


@pytest.mark.parametrize(
    ("shape", "message"), [((5, 5), "no polygon"), (box(9e4, 0, 1e5, 9), "they lie around")]
)
def test_a_file_that_excludes_nothing_is_refused(shape, message):
    with pytest.raises(InputError, match=message):
        read_excluded(layer([shape]), CITY)


def test_places_within_a_metre_get_ids_of_their_own():
    lon, lat = np.round(lonlat(210, 205), 5)
    found = sites(as_source(pd.DataFrame({"lon": lon, "lat": [lat - 4e-6, lat + 4e-6]}), "sites"))
    assert sorted(found.table["site_id"]) == [f"N{lat:.5f}-W{-lon:.5f}{end}" for end in ("", "-2")]
    assert found.warnings == ()
