"""The flags of the command line. `--help` and `--version` answer at once, as they load no GIS library."""

import atexit
import gc
import os
from collections.abc import Callable, Collection, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer

from rsugis import __version__
from rsugis.cli import commands
from rsugis.cli.terminal import show_error
from rsugis.errors import InputError, RsugisError
from rsugis.sample import sample_folder
from rsugis.settings.declarations import SCORING_KEYS, GoalSettings, SearchSettings, declared
from rsugis.settings.scenario import SETTINGS, load_scenario

app = typer.Typer(
    help="Plan a city's roadside radio units on poles, transit vehicles and controlled vehicles.",
    epilog="To see a first plan, run: rsugis demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def main(args: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0 when it is done, 2 on bad input and 130 on Ctrl-C."""
    # A city is many long-lived objects and few cycles, so frequent collections cost time and free nothing.
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python goes through them all several more times as it ends
    try:
        app(args, prog_name="rsugis")
    except (RsugisError, MemoryError) as error:
        no_memory = "the computer ran out of memory. Use a smaller area, fewer --hours or a longer --range."
        show_error(str(error) if isinstance(error, RsugisError) else no_memory)
        raise SystemExit(2) from None
    finally:
        gc.set_threshold(*usual)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"rsugis {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command(help="Plan the packaged sample city, with no network.")
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the plan.")] = Path("rsugis-demo"),
) -> None:
    commands.plan(load_scenario(sample_folder() / "scenario.toml", {}), out)


def _run(context: typer.Context, scenario: Path | None, out: str | None, **typed: Any) -> None:
    name, flags = str(context.info_name), _given_flags(typed)
    if name == "plan" and "budgets" in flags:
        raise InputError("--budgets", "a plan has one budget", "Give --budget, or run rsugis sweep.")
    rivals = [
        key for key in ("target", "phases", *(() if "budgets" in flags else ("budget",))) if key in flags
    ]
    if name == "sweep" and rivals:
        raise InputError(
            f"--{rivals[0]}", "a sweep needs several budgets", "Give --budgets, or run rsugis plan."
        )
    command = {"plan": commands.plan, "sweep": commands.sweep, "check": commands.check}[name]
    command(load_scenario(scenario, flags), _path(out))


def _score(plan: Path | None, units: str | None, out: str | None, **typed: Any) -> None:
    if plan is not None and plan.suffix.lower() in (".gpkg", ".geojson", ".shp", ".csv", ".xlsx", ".qgs"):
        remedy = "Give the plan's folder. To score a file of points, give a scenario and --units FILE."
        raise InputError(plan, "this is neither a plan's folder nor a scenario", remedy)
    folder = plan if plan is not None and plan.is_dir() else None
    scenario = load_scenario(_scenario_of(folder) if folder else plan, _given_flags(typed))
    commands.score(scenario, _path(out), folder, _path(units))


def _revise(plan: Path, reject: list[str] | None, within: str | None, out: str | None, **typed: Any) -> None:
    scenario = load_scenario(_scenario_of(plan), _given_flags(typed))
    commands.revise(scenario, _path(out), plan, reject or [], within, typed["budget"])


def _compare(plans: list[Path], out: str | None, **typed: Any) -> None:
    commands.compare(load_scenario(_scenario_of(plans[0]), _given_flags(typed)), _path(out), plans)


def _scenario_of(folder: Path) -> Path:
    if not os.path.isfile(scenario := folder / "scenario.toml"):  # noqa: PTH113 (never raises)
        remedy = "Give the folder that a plan was saved in: it holds scenario.toml."
        raise InputError(folder, "this is not the folder of a plan", remedy)
    return scenario


def _path(text: str | None) -> Path | None:
    return Path(text) if text else None


def _given_flags(typed: dict[str, Any]) -> dict[str, object]:
    """Values stay text here: the scenario reads them just as it reads its file."""
    flags: dict[str, object] = {}
    for key, setting in SETTINGS.items():
        if (value := typed.get(key.replace(".", "_"))) in (None, False, []):
            continue
        if setting.is_file and not setting.many:
            # Keeping only the last, as is usual for a flag, would quietly leave a file out of the plan.
            if len(value) > 1:
                raise InputError(f"--{key}", "it is given more than once", "Join the files into one.")
            value = value[0]
        flags[key] = not setting.default if value is True else value
    return flags


def _option(metavar: str | None, text: str, *flags: str) -> Any:
    return typer.Option(None, *flags, metavar=metavar, help=text, show_default=False)


def _command(
    function: Callable[..., None],
    name: str,
    about: str,
    but_for: Collection[str] = (),
    **own: tuple[Any, Any],
) -> None:
    """Add a command with its `own` parameters (type, default), a flag for each setting, and `--out`."""
    for key, setting in SETTINGS.items():
        if setting.flag and key not in but_for:
            flag, _, metavar = setting.flag.partition(" ")
            kind = bool if not metavar else list[str] if setting.is_file else str
            text = setting.description + (" May be repeated." if setting.many else "")
            own[key.replace(".", "_")] = kind | None, _option(metavar or None, text, flag)
    own["out"] = str | None, _option("DIR", "Folder for the results.")
    parameters = [
        Parameter(key, Parameter.KEYWORD_ONLY, annotation=kind, default=default)
        for key, (kind, default) in own.items()
    ]
    vars(function)["__signature__"] = Signature(parameters)
    app.command(name, help=about)(function)


_SCENARIO = typer.Argument(None, metavar="SCENARIO.toml", help="A file of settings. Flags override it.")
_PLAN = typer.Argument(
    None, metavar="PLAN", help="A plan's folder, or a scenario. Flags override its settings."
)
_PLANS = typer.Argument(
    ..., metavar="A B ...", help="Plans' folders. All are scored under the first's scenario."
)
_PRICES = {key for key in SETTINGS if key.startswith("costs.")}
# Given units are not searched for.
_OF_THE_SEARCH = declared(GoalSettings, SearchSettings).keys()

# These three share their flags, so that a line can be checked, swept and planned by changing one word.
for _name, _about in {
    "plan": "Choose the units to buy, and write the plan and its report.",
    "sweep": "Show how coverage grows over several budgets.",
    "check": "Say what the inputs hold, without solving.",
}.items():
    _command(_run, _name, _about, context=(typer.Context, None), scenario=(Path | None, _SCENARIO))
_command(
    _score,
    "score",
    "Work out what an edited plan or a file of points achieves.",
    but_for=_OF_THE_SEARCH - SCORING_KEYS,
    plan=(Path | None, _PLAN),
    units=(str | None, _option("FILE", "The poles to score, in place of the plan's.")),
)
_command(
    _revise,
    "revise",
    "Replace rejected units, or fit a plan to another budget.",
    but_for={"target", "phases", "budgets", "controlled", "method", *_PRICES},
    plan=(Path, typer.Argument(..., metavar="PLAN", help="A plan's folder. Flags override its settings.")),
    reject=(list[str] | None, _option("IDS", "The units to replace, like static-003,transit-012.")),
    within=(str | None, _option("M", "How far a replacement may be, in metres. Default: the range.")),
)
_command(
    _compare,
    "compare",
    "Set several plans side by side, on one page.",
    _OF_THE_SEARCH,
    plans=(list[Path], _PLANS),
)
