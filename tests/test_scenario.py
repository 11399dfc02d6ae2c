import datetime
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import Costs
from rsugis.errors import InputError, LimitError
from rsugis.settings.scenario import SETTINGS, load_scenario

FULL = """
format_version = 1
name = "São João"
roads = "data/roads.pbf"
gtfs = "data/gtfs.zip"
date = 2023-09-12
hours = ["6am", 20:00:00]
modes = ["bus", "tram"]
exclude_routes = [500, "1M"]
range_m = "0.25 km"
depot = [-8.61, 41.15]
budget = "1.5M"
gap = "2%"
time_limit = "2 min"

[[traffic]]
path = "data/counts.csv"
crs = 3879
columns = {count = "autot"}

[costs]
static = "4,500"
transit = 900
by_route = {500 = "2k"}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Load a scenario that lies in `study/`, from the folder above it."""
    monkeypatch.chdir(tmp_path)
    Path("study/data").mkdir(parents=True)
    for name in ("study/data/roads.pbf", "study/data/gtfs.zip", "study/data/counts.csv", "here.gpkg"):
        Path(name).touch()

    def write_and_load(text, **flags):
        Path("study/s.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_scenario(Path("study/s.toml"), flags)

    return write_and_load


def test_values_are_read_as_typed_and_paths_from_the_files_folder(load):
    scenario = load(FULL)
    assert (
        scenario.goal.budget,
        scenario.study.range_m,
        scenario.search.gap,
        scenario.search.time_limit,
    ) == (
        1_500_000,
        250,
        0.02,
        120,
    )
    assert (scenario.study.date, str(scenario.study.hours)) == (datetime.date(2023, 9, 12), "06:00-20:00")
    assert scenario.study.exclude_routes == ("500", "1M")
    assert scenario.costs == Costs(static=4500, transit=900, by_route={"500": 2000})
    assert scenario.city.roads.data == Path.cwd() / "study/data/roads.pbf"
    assert scenario.study.traffic[0].data == Path.cwd() / "study/data/counts.csv"


@pytest.mark.parametrize(
    "content",
    [
        FULL.encode("utf-8-sig"),
        FULL.encode("utf-16"),
        FULL.encode("cp1252"),
        FULL.replace("\n", "\r\n"),
        FULL.replace('"data/roads.pbf"', r"'data\roads.pbf'"),
        FULL.replace(" = ", "\u00a0=\u00a0").replace("4500", "４５００"),
    ],
    ids=["byte-order mark", "UTF-16", "Windows-1252", "CRLF", "backslashes", "pasted"],
)
def test_a_file_saved_on_windows_reads_alike(load, content):
    assert load(content) == load(FULL)


def test_a_flag_overrides_the_file_and_its_path_is_from_the_working_folder(load):
    scenario = load(FULL, budget="0", roads="here.gpkg", **{"costs.static": "1k"})
    assert (scenario.goal.budget, scenario.city.roads.data) == (0, Path.cwd() / "here.gpkg")
    assert (scenario.costs.static, scenario.costs.transit) == (1000, 900)


@pytest.mark.parametrize(
    ("text", "flags", "left"),
    [
        ('roads = "data/roads.pbf"\nbbox = [0, 0, 1, 1]\nname = "A"', {"place": "B"}, {"place"}),
        ('roads = "gone.pbf"', {"place": "B"}, {"place"}),
        ('place = "A"', {"roads": "here.gpkg"}, {"roads"}),
        ('place = "A"', {"bbox": "0,0,1,1"}, {"bbox"}),
        ('roads = "data/roads.pbf"', {"bbox": "0,0,1,1"}, {"roads", "bbox"}),
        ("bbox = [0, 0, 1, 1]", {"boundary": "here.gpkg"}, {"boundary"}),
        ("budget = 5", {"target": "60%"}, {"target"}),
        ("target = 0.6", {"budget": "5"}, {"budget"}),
    ],
)
def test_a_flag_sets_aside_its_rivals_in_the_file(load, text, flags, left):
    scenario = load(text, **flags)
    given = {**vars(scenario.city), **vars(scenario.goal), "name": scenario.study.name}
    assert {key for key, value in given.items() if value is not None} == left


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("budjet = 5", "key budjet: there is no such key.*mean 'budget'"),
        ("range = 5", "mean 'range_m'"),
        ("static_cost = 5", r"static, under the heading \[costs\]"),
        ("[costs]\nstatik = 5", "key costs.statik.*mean 'static'"),
        ("[costs]\nbudget = 5", "Move it above"),
        ("[costs]\nstatic = -5", "key costs.static.*negative"),
        ("costs = 5", "should be a table"),
        ('budget = "1.500"', "key budget.*ambiguous"),
        ("budget = 1.500", "key budget.*ambiguous"),
        ("budget = 1.5M", "line 1.*quotes"),
        ("budget = 5\ntarget = 0.5", "together with target"),
        ("controlled = 1.5", "not a count"),
        ("controlled = true", "not a count"),
        ('method = "best"', "'auto', 'paper' or 'exact'"),
        ("gap = 1", "means 100%"),
        ("range_m = 0", "above 0"),
        ("hourly_profile = [1, 2]", "it has 2 values.*24"),
        ('modes = "bsu"', "key modes.*bsu"),
        ('sites = "poles.csv"', "key sites.*no such file.*relative to the scenario"),
        ('sites = {path = "data/counts.csv", csr = 4326}', "key sites.*'csr' is not an option"),
        ('sites = "https://example.invalid/a.csv"', "only a timetable"),
        ('roads = "C:\\Users\\roads.pbf"', "forward slashes"),
        ('roads = "data\\roads.pbf"', "control character.*forward slashes"),
        ("format_version = 99\nnew_key = 1", "format_version is 99.*Upgrade"),
        ("# nothing", "empty"),
        (bytes(range(256)), "binary"),
        ("lon,lat\n1,2\n", "not valid TOML"),
    ],
)
def test_a_wrong_scenario_is_refused_by_file_and_key(load, text, message):
    with pytest.raises(InputError, match=rf"s\.toml.*{message}"):
        load(text)


@pytest.mark.parametrize(
    ("flags", "flag"),
    [
        ({"range_m": "far"}, "--range"),
        ({"costs.transit": "-1"}, "--transit-cost"),
        ({"gtfs": ["no.zip"]}, "--gtfs"),
    ],
)
def test_a_wrong_flag_is_blamed_and_not_the_file(load, flags, flag):
    with pytest.raises(InputError) as caught:
        load(FULL, **flags)
    assert caught.value.source == flag


@settings(max_examples=40)
@given(
    st.recursive(
        st.text(max_size=5) | st.integers() | st.floats() | st.booleans() | st.dates(),
        lambda inner: (
            st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["path", "crs", "static"]), inner)
        ),
        max_leaves=4,
    )
)
def test_any_value_of_any_key_is_read_or_refused_with_a_message(value):
    for key in SETTINGS:
        try:
            load_scenario(None, {key: value})
        except (InputError, LimitError) as error:
            assert error.remedy.endswith((".", "?"))
