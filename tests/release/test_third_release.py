"""What commit e120c02 offered, which every later release must offer too.

third_release.json is what `offered` returned at that commit. Never change it.
"""

import contextlib
import inspect
import io
import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pyogrio

import rsugis
import rsugis.solver
from tests.release.test_first_release import nested_keys, run

SAVED = Path(__file__).parents[1] / "formats" / "v3" / "plan"
METHODS = {
    "City": "from_place from_bbox from_boundary from_file from_graph describe",
    "Study": "solve least_budget sweep score compare replace explore describe",
    "Plan": "load save explore plot describe",
}


def parameters(function):
    """Name each parameter with its place, if it can be given by place, and with its default."""
    found = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        found += [parameter.name, parameter.name + default]
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            found.append(f"{place}:{parameter.name}")
    return found


def offered(folder):
    """Return the names that a program or a script can rely on, by where they are found."""
    names = {module.__name__: module.__all__ for module in (rsugis, rsugis.solver)}
    names |= {name: parameters(getattr(rsugis, name)) for name in ("Study", "Costs")}
    for owner, methods in METHODS.items():
        for name in methods.split():
            names[f"{owner}.{name}"] = parameters(getattr(getattr(rsugis, owner), name))
    for command in ("plan", "sweep", "score", "compare", "check", "demo"):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert not run(command, "--help")
        names[f"rsugis {command}"] = re.findall(r"(?m)^\W*(--[a-z-]+)", printed.getvalue())

    assert not run("plan", SAVED / "scenario.toml", "--out", folder)
    plan = rsugis.Plan.load(folder)
    names["plan"] = [name for name in dir(plan) if not name.startswith("_")]
    names["files"] = [path.name for path in folder.iterdir()]
    for name, read in (("summary.json", json.loads), ("scenario.toml", tomllib.loads)):
        names[name] = nested_keys(read((folder / name).read_text("utf-8")))
    names |= {path.name: list(pd.read_csv(path)) for path in folder.glob("*.csv")}
    for layer, _ in pyogrio.list_layers(folder / "plan.gpkg"):
        names[f"plan.gpkg {layer}"] = pyogrio.read_info(folder / "plan.gpkg", layer=layer)["fields"]
    return {where: sorted(set(map(str, found))) for where, found in names.items()}


def test_every_name_flag_key_and_column_is_still_offered(tmp_path):
    then = json.loads(Path(__file__).with_name("third_release.json").read_text("utf-8"))
    now = offered(tmp_path / "plan")
    lost = {where: set(names) - set(now.get(where, ())) for where, names in then.items()}
    assert {where: names for where, names in lost.items() if names} == {}
