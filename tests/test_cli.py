import json
import os
import random
import re
import signal
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import rsugis
from rsugis import Plan, cli
from rsugis.cli import commands

ROOT = Path(__file__).resolve().parents[1]
FEED = {
    "agency.txt": "agency_name,agency_url,agency_timezone\nBuses,https://example.org,Europe/Lisbon\n",
    "routes.txt": "route_id,route_short_name,route_type\nr,1,3\n",
    "calendar_dates.txt": "service_id,date,exception_type\ns,20230912,1\n",
    "trips.txt": "route_id,service_id,trip_id\nr,s,t\n",
    "stops.txt": "stop_id,stop_lon,stop_lat\na,-8.62,41.15\nb,-8.60,41.15\n",
    "stop_times.txt": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\n"
    "t,08:00:00,08:00:00,a,1\nt,08:30:00,08:30:00,b,2\n",
}
TOWN = "--roads roads.geojson --hours 08:00-09:00"
GOOD_FILES = {
    "--roads": "roads.geojson",
    "--boundary": "area.geojson",
    "--gtfs": "gtfs.zip",
    "--traffic": "points.csv",
    "--priority": "area.geojson",
    "--sites": "points.csv",
    "--existing": "points.csv",
    "--exclude": "area.geojson",
}


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    """Work in a folder that holds three streets by three, one bus trip, two points and a polygon."""
    monkeypatch.chdir(tmp_path)
    lons, lats = (-8.62, -8.61, -8.60), (41.14, 41.15, 41.16)
    lines = [[(lon, lat) for lon in lons] for lat in lats] + [[(lon, lat) for lat in lats] for lon in lons]
    gpd.GeoDataFrame({"highway": ["primary"] * 6}, geometry=shapely.linestrings(lines), crs=4326).to_file(
        "roads.geojson"
    )
    area = shapely.box(-8.615, 41.145, -8.605, 41.155)
    gpd.GeoDataFrame({"multiplier": [2]}, geometry=[area], crs=4326).to_file("area.geojson")
    Path("points.csv").write_text("lon,lat,aadt\n-8.615,41.15,9000\n-8.61,41.155,7000\n")
    with zipfile.ZipFile("gtfs.zip", "w") as archive:
        for name, text in FEED.items():
            archive.writestr(name, text)


@pytest.fixture
def run(capsys):
    """Run a command line, assert its exit status, and return its output, or its error if it failed."""

    def run_line(line, status=0):
        with pytest.raises(SystemExit) as exit:
            cli.main(line.split())
        out, err = capsys.readouterr()
        assert exit.value.code == status, out + err
        # Whichever test solves first in a fresh clone is told of the compilation.
        err = re.sub(r"^Compiling the parts.*\n", "", err)
        assert (out if status else err) == ""
        return err if status else out

    return run_line


def python(*args, **options):
    env = {**os.environ, "PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        [sys.executable, *args], capture_output=True, text=True, env=env, timeout=120, **options
    )


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("--version", rsugis.__version__),
        ("plan --help", "--budget"),
        ("plan --roads roads.geojson --budget -5", "negative"),
    ],
)
def test_help_version_and_a_wrong_value_load_no_heavy_library(line, shown):
    result = python("-X", "importtime", "-m", "rsugis", *line.split())
    loaded = set(re.findall(r"\| +(\w+)", result.stderr))
    assert shown in result.stdout + result.stderr
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "shapely", "geopandas", "pyproj", "osmnx"}


def test_a_plan_follows_its_flags_and_says_where_it_is(run):
    printed = run(
        f"plan {TOWN} --gtfs gtfs.zip --date 20230912 --budget 7k --static-cost 2,000 --transit-cost 1M "
        "--controlled-cost 1k --controlled 1 --range 0.25km --coverage cell --method paper "
        "--no-compare --out a"
    )
    plan = summary("a")
    assert plan["units"] == {"static": 3, "transit": 0, "controlled": 1}
    assert (plan["cost"], plan["range_m"], plan["coverage"], plan["method"]) == (7000, 250, "cell", "paper")
    assert (plan["date"], plan["hours"], plan["mix"]) == ("2023-09-12", "08:00-09:00", None)
    assert str(Path("a/report.html")) in printed
    assert all(warning in printed for warning in plan["warnings"])
    assert "\x1b" not in printed


def test_a_saved_scenario_gives_the_same_plan_and_a_flag_changes_it(run):
    run(f"plan {TOWN} --gtfs gtfs.zip --traffic points.csv --priority area.geojson --budget 10k --out a")
    run("plan a/scenario.toml --out b")
    assert Path("a/positions.csv").read_text() == Path("b/positions.csv").read_text()
    run("plan a/scenario.toml --target 60% --no-compare --out c")
    assert summary("c")["share"] >= 0.6 > summary("a")["share"]


def test_a_sweep_prints_and_saves_a_row_for_each_budget(run):
    printed = run(f"sweep {TOWN} --budgets 5k,10k,20k --out s")
    assert list(pd.read_csv("s/sweep.csv")["budget"]) == [5000, 10_000, 20_000]
    assert re.findall(r"(?m)^ *([\d,]+) ", printed) == ["5,000", "10,000", "20,000"]


@pytest.mark.parametrize("flag", GOOD_FILES)
def test_check_reads_each_input_with_no_budget_and_writes_nothing(run, flag):
    roads = "" if flag == "--roads" else TOWN
    assert " km" in run(f"check {roads} {flag} {GOOD_FILES[flag]} --out a")
    assert not Path("a").exists()


def test_the_demo_is_the_samples_scenario(run, monkeypatch):
    calls = []
    monkeypatch.setattr(commands, "plan", lambda *arguments: calls.append(arguments))
    run("demo")
    [(scenario, out)] = calls
    assert Path(scenario.study.gtfs[0]).parent == rsugis.sample_folder()
    assert out == Path("rsugis-demo")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"plan {TOWN} --out a", "--budget: no budget"),
        (f"plan {TOWN} --budget 5k", "--out: no folder"),
        (f"plan {TOWN} --budget -5 --out a", "--budget: .*negative"),
        (f"plan {TOWN} --budget 5k --target 50% --out a", "together with --target"),
        (f"plan {TOWN} --budget 250k --controlled 3 --out a", "3 controlled vehicles cost 300,000.*250,000"),
        (f"plan {TOWN} --budget 5k --out points.csv", "points.csv: .*not a folder"),
        (f"plan {TOWN} --budget 5k --out ~my-plan", "no known home"),
        (f"plan {TOWN} --budget 5k --existing . --out ./", "--out would overwrite"),
        (f"plan {TOWN} --budget 5k --gtfs absent.zip --out a", "--gtfs: .*no such file.*absent.zip"),
        (f"plan {TOWN} --budgets 5k,6k --out a", "rsugis sweep"),
        (f"sweep {TOWN} --budget 5k --out a", "--budgets"),
        (f"sweep {TOWN} --out a", "--budgets: no budgets"),
        (f"check {TOWN} --date 03/04/2026", "--date: .*ambiguous"),
        (f"check {TOWN} --place Porto", "together with --roads"),
        (f"check {TOWN} --exclude area.geojson --exclude area.geojson", "more than once"),
        ("check", "no city"),
        ("check absent.toml", "absent.toml: .*no such file"),
        ("check roads.geojson", "roads.geojson: .*not valid TOML"),
    ],
)
def test_a_wrong_command_is_refused_in_one_line_before_the_roads_are_read(run, monkeypatch, line, message):
    monkeypatch.setattr(commands, "_read_city", lambda scenario: pytest.fail("the roads were read"))
    assert re.fullmatch(f"Error: .*{message}.*\n", run(line, 2))


@pytest.mark.parametrize("fault", ["truncated", "empty", "binary", "wrong kind", "prose", "folder"])
@pytest.mark.parametrize("flag", GOOD_FILES)
def test_a_broken_file_for_any_flag_is_refused_by_name(run, flag, fault):
    good = Path(GOOD_FILES[flag])
    bad = good.with_stem("broken")
    if fault == "folder":
        bad.mkdir()
    else:
        contents = {
            "truncated": good.read_bytes()[:-12],
            "empty": b"",
            "binary": random.Random(1).randbytes(5000),
            "wrong kind": Path("roads.geojson" if flag == "--gtfs" else "gtfs.zip").read_bytes(),
            "prose": b"Dear colleague,\nplease find the data attached.\n",
        }
        bad.write_bytes(contents[fault])
    roads = "" if flag == "--roads" else TOWN
    assert bad.name in run(f"plan {roads} {flag} {bad} --budget 5k --out a", 2)
    assert not Path("a").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("flag", ["--gtfs", "--traffic"])
def test_a_zip_that_unpacks_past_the_limit_is_refused_within_2_gb(flag):
    import resource

    # One deflated block of 16 MB, which ends on a byte and refers to nothing before it, may be repeated.
    packer = zlib.compressobj(wbits=-15)
    block = packer.compress(b"0" * 2**24) + packer.flush(zlib.Z_FULL_FLUSH)
    name = "stop_times.txt" if flag == "--gtfs" else "counts.csv"
    with zipfile.ZipFile("huge.zip", "w") as archive:
        for table in sorted(FEED.keys() - {"stop_times.txt"}):
            archive.writestr(table, FEED[table])
        archive.writestr(name, block * 1100 + packer.flush())
        member = archive.getinfo(name)
        member.compress_type, member.file_size = zipfile.ZIP_DEFLATED, 1100 * 2**24
    result = python(
        *f"-m rsugis plan {TOWN} {flag} huge.zip --budget 5k --out a".split(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9)),
    )
    assert result.returncode == 2
    assert re.fullmatch(r"Error: .*huge\.zip.*18\.5 GB, past the limit.*\n", result.stderr)


def test_a_users_text_is_neither_markup_nor_a_terminal_code(run):
    Path("[red]x.csv").write_text("lon,lat\n-8.61,41.15\n,41.15\n")
    assert "Warning: [red]x.csv" in run(f"check {TOWN} --sites [red]x.csv")
    printed = run(f"check {TOWN} --sites [/b]:smile:\x9b2J", 2)
    assert "[/b]:smile:" in printed
    assert "\x9b" not in printed


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (
            "--objective trips --trips far.csv",
            r"far.csv: none of its journeys is on the city's roads.*this city",
        ),
        (
            "--objective visits --every 3h --hours 07:00-09:00",
            r"every: .*longer than the hours.*shorter --every",
        ),
        ("--objective visits --method paper", r"method: .*is for the objective traffic.*--method auto"),
    ],
)
def test_an_objective_that_cannot_be_planned_is_refused_with_the_remedy(run, flags, message):
    Path("far.csv").write_text(
        "origin_lon,origin_lat,destination_lon,destination_lat\n-9.14,38.71,-9.15,38.74\n"
    )
    assert re.search(message, run(f"plan --roads roads.geojson --budget 10k --out plan {flags}", 2))


def test_ctrl_c_while_reading_exits_quietly(run, monkeypatch):
    def interrupt(scenario):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "_read_city", interrupt)
    assert run(f"plan {TOWN} --budget 5k --out a", 130).strip() == ""


def test_ctrl_c_while_writing_does_not_lose_the_plan(handler, run, monkeypatch):
    save = Plan.save
    monkeypatch.setattr(
        Plan, "save", lambda *arguments: [signal.raise_signal(signal.SIGINT), save(*arguments)]
    )
    run(f"plan {TOWN} --budget 5k --controlled 0 --out a")
    assert Plan.load("a").cost == 5000


BUS = "--gtfs gtfs.zip --date 20230912 --controlled 0"


def test_an_edited_folder_is_scored_and_compared_under_its_own_scenario(run):
    run(f"plan {TOWN} {BUS} --budget 12k --out first")
    poles = gpd.read_file("first/static.geojson")
    poles[1:].to_file("first/static.geojson")

    printed = run("score first --out second")
    run("score first --units points.csv --range 500 --no-compare --out third")
    table = run("compare second third --range 500 --out both")

    first, second, third = map(summary, ["first", "second", "third"])
    assert (second["method"], second["cost"]) == ("given", first["cost"] - 5000)
    assert second["covered"] == pytest.approx(first["covered"] - poles["gain"][0])
    assert second["changes"]["dropped"] == ["static-001"] and "second" in printed
    assert (third["units"]["transit"], third["gap"], third["changes"]["settings"]) == (1, None, ["range_m"])
    rows = pd.read_csv("both/comparison.csv")
    assert rows["plan"].tolist() == ["second", "third"] and rows["share"][1] == pytest.approx(third["share"])
    assert f"{third['share']:.1%}" in table


def test_points_are_scored_under_a_scenario_or_flags(run):
    Path("town.toml").write_text('roads = "roads.geojson"\nhours = "08:00-09:00"\n[costs]\nstatic = 70')
    run("score town.toml --units points.csv --out one")
    run(f"score {TOWN} --units points.csv --out other")
    assert (summary("one")["cost"], summary("one")["share"]) == (140, summary("other")["share"])


def test_phases_and_upkeep_come_from_flags_and_plan_again_from_the_folder(run):
    Path("town.toml").write_text('roads = "roads.geojson"\nbudget = 1\n[costs]\nrunning = {static = 500}')
    run("plan town.toml --hours 08:00-09:00 --phases 6k,6k,6k --years 2 --running-budget 1k --out one")
    run("plan one/scenario.toml --out again")
    assert [summary("again")[key] for key in ("budget", "cost", "running_cost")] == [18_000, 10_000, 1000]
    assert rsugis.Plan.load("again").static["phase"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            f"plan {TOWN} --phases 5k,5k --budget 10k --out x",
            "--budget: it cannot be given together with --phases",
        ),
        (f"sweep {TOWN} --phases 5k,5k --out x", "--phases: a sweep needs several budgets"),
        (f"score {TOWN} --out x", "there is nothing to score"),
        ("score . --out x", "not the folder of a plan"),
        ("compare nowhere . --out x", "nowhere: this is not the folder of a plan"),
    ],
)
def test_a_command_that_cannot_be_meant_is_refused(run, line, message):
    assert message in run(line, 2)


@pytest.mark.parametrize(
    ("flags", "method"),
    [
        ("--place Porto", "place"),
        ("--bbox -8.7,41.1,-8.5,41.2", "bbox"),
        ("--boundary area.geojson", "boundary"),
    ],
)
def test_an_area_with_no_roads_file_is_downloaded(run, monkeypatch, flags, method):
    monkeypatch.setattr(
        rsugis.City, f"from_{method}", lambda *_, **__: rsugis.City.from_file("roads.geojson")
    )
    assert " km" in run(f"check {flags}")
