"""The flags of the command line. `--help` and `--version` answer at once, as the rest loads only to run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from rsugis import __version__
from rsugis.errors import InputError, RsugisError
from rsugis.sample import sample_folder

app = typer.Typer(
    help="Plan a city's roadside radio units on poles, transit vehicles and controlled vehicles.",
    epilog="To see a first plan, run: rsugis demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)

_ONE_FILE_FLAGS = ("roads", "boundary", "priority", "sites", "existing", "exclude")


def main(args: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0 when it is done, 2 on bad input and 130 on Ctrl-C."""
    try:
        app(args, prog_name="rsugis")
    except (RsugisError, MemoryError) as error:
        from rsugis.cli.terminal import show_error

        no_memory = "the computer ran out of memory. Use a smaller area, fewer --hours or a longer --range."
        show_error(str(error) if isinstance(error, RsugisError) else no_memory)
        raise SystemExit(2) from None


def _flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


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
    from rsugis.cli import commands
    from rsugis.settings.scenario import load_scenario

    commands.plan(load_scenario(sample_folder() / "scenario.toml", {}), out)


# The three commands share their flags, so that a line can be checked, swept and planned by changing one word.
# Values stay text here: the scenario reads them just as it reads its file.
@app.command("check", help="Say what the inputs hold, without solving.")
@app.command("sweep", help="Show how coverage grows over several budgets.")
@app.command("plan", help="Choose the units to buy, and write the plan and its report.")
def _run(
    context: typer.Context,
    scenario: Annotated[
        Path | None, typer.Argument(metavar="SCENARIO.toml", help="A file of settings. Flags override it.")
    ] = None,
    place: Annotated[str | None, _flag("NAME", "A place to download from OpenStreetMap.")] = None,
    bbox: Annotated[str | None, _flag("W,S,E,N", "A box in degrees to download, or to clip --roads.")] = None,
    roads: Annotated[list[str] | None, _flag("FILE", "An OpenStreetMap extract or a line layer.")] = None,
    boundary: Annotated[list[str] | None, _flag("FILE", "Polygons to download, or to clip --roads.")] = None,
    gtfs: Annotated[
        list[str] | None, _flag("FEED", "A timetable: zip, folder or URL. May be repeated.")
    ] = None,
    date: Annotated[str | None, _flag("D", "The day, like 2023-09-12. Default: a typical weekday.")] = None,
    hours: Annotated[str | None, _flag("FROM-TO", "Like 06:00-20:00. Default: the whole day.")] = None,
    modes: Annotated[
        str | None, _flag("LIST", "Transit modes that may carry a unit: bus,tram or all.")
    ] = None,
    traffic: Annotated[
        list[str] | None, _flag("FILE", "Volumes, counts or GPS traces. May be repeated.")
    ] = None,
    priority: Annotated[
        list[str] | None, _flag("FILE", "Zones with a multiplier and optional hours.")
    ] = None,
    sites: Annotated[
        list[str] | None, _flag("FILE", "Your own candidate sites, in place of junctions.")
    ] = None,
    existing: Annotated[
        list[str] | None, _flag("FILE", "Units already there: points or a saved plan.")
    ] = None,
    exclude: Annotated[list[str] | None, _flag("FILE", "Polygons where no unit may stand or wait.")] = None,
    budget: Annotated[str | None, _flag("N", "The total to spend, like 250000, 250k or 1.5M.")] = None,
    target: Annotated[
        str | None, _flag("SHARE", "For plan: find the least budget that covers, say, 60%.")
    ] = None,
    budgets: Annotated[str | None, _flag("A,B,C", "For sweep: the budgets, like 100k,250k,1M.")] = None,
    static_cost: Annotated[str | None, _flag("N", "Price of a unit on a pole.")] = None,
    transit_cost: Annotated[str | None, _flag("N", "Price of a unit on a transit vehicle.")] = None,
    controlled_cost: Annotated[str | None, _flag("N", "Price of a controlled vehicle.")] = None,
    controlled: Annotated[
        str | None, _flag("K", "How many controlled vehicles. Default: the best number.")
    ] = None,
    range_m: Annotated[str | None, _flag("M", "Radio range in metres. Default: 300.", "--range")] = None,
    coverage: Annotated[
        str | None, _flag("range|cell", "A disc, or the paper's grid cell. Default: range.")
    ] = None,
    method: Annotated[str | None, _flag("auto|paper|exact", "The solver. Default: auto.")] = None,
    gap: Annotated[str | None, _flag("G", "Stop when proven this close to the best. Default: 1%.")] = None,
    time_limit: Annotated[str | None, _flag("S", "Stop the search after this many seconds.")] = None,
    no_compare: Annotated[
        bool, typer.Option("--no-compare", help="Skip the comparison with poles alone and with the paper.")
    ] = False,
    out: Annotated[str | None, _flag("DIR", "Folder for the results.")] = None,
) -> None:
    from rsugis.cli import commands
    from rsugis.settings.scenario import load_scenario

    name = str(context.info_name)
    if name == "plan" and budgets is not None:
        raise InputError("--budgets", "a plan has one budget", "Give --budget, or run rsugis sweep.")
    if name == "sweep" and (target is not None or (budget is not None and budgets is None)):
        flag = "--budget" if target is None else "--target"
        raise InputError(flag, "a sweep needs several budgets", "Give --budgets, or run rsugis plan.")
    command = {"plan": commands.plan, "sweep": commands.sweep, "check": commands.check}[name]
    command(load_scenario(scenario, _as_keys(context.params)), Path(out) if out else None)


def _as_keys(params: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, in the shape of a scenario file."""
    keys: dict[str, Any] = {}
    for name, value in params.items():
        if name in ("scenario", "out") or value in (None, False, (), []):
            continue
        if name in _ONE_FILE_FLAGS:
            # Keeping only the last, as is usual for a flag, would quietly leave a file out of the plan.
            if len(value) > 1:
                raise InputError(f"--{name}", "it is given more than once", "Join the files into one.")
            keys[name] = value[0]
        elif name.endswith("_cost"):
            keys.setdefault("costs", {})[name.removesuffix("_cost")] = value
        elif name == "no_compare":
            keys["compare"] = False
        else:
            keys[name] = list(value) if isinstance(value, tuple) else value
    return keys
