"""The flags of the command line. `--help` and `--version` answer at once, as the rest loads only to run."""

import atexit
import gc
from collections.abc import Iterator, Sequence
from functools import partial
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

import typer

from rsugis import __version__
from rsugis.errors import InputError, RsugisError
from rsugis.sample import sample_folder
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
        from rsugis.cli.terminal import show_error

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
    from rsugis.cli import commands

    commands.plan(load_scenario(sample_folder() / "scenario.toml", {}), out)


def _run(context: typer.Context, scenario: Path | None, out: str | None, **typed: Any) -> None:
    """Values stay text here: the scenario reads them just as it reads its file."""
    from rsugis.cli import commands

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

    name = str(context.info_name)
    if name == "plan" and "budgets" in flags:
        raise InputError("--budgets", "a plan has one budget", "Give --budget, or run rsugis sweep.")
    if name == "sweep" and ("target" in flags or ("budget" in flags and "budgets" not in flags)):
        flag = "--target" if "target" in flags else "--budget"
        raise InputError(flag, "a sweep needs several budgets", "Give --budgets, or run rsugis plan.")
    command = {"plan": commands.plan, "sweep": commands.sweep, "check": commands.check}[name]
    command(load_scenario(scenario, flags), Path(out) if out else None)


def _parameters() -> Iterator[Parameter]:
    """Describe `_run` to typer: a scenario file, a flag for each setting that declares one, and `--out`."""
    keyword = partial(Parameter, kind=Parameter.KEYWORD_ONLY)
    scenario = typer.Argument(None, metavar="SCENARIO.toml", help="A file of settings. Flags override it.")
    yield keyword("context", annotation=typer.Context)
    yield keyword("scenario", annotation=Path | None, default=scenario)
    for key, setting in SETTINGS.items():
        if setting.flag:
            flag, _, metavar = setting.flag.partition(" ")
            kind = bool if not metavar else list[str] if setting.is_file else str
            text = setting.description + (" May be repeated." if setting.many else "")
            option = typer.Option(None, flag, metavar=metavar or None, help=text, show_default=False)
            yield keyword(key.replace(".", "_"), annotation=kind | None, default=option)
    out = typer.Option(None, metavar="DIR", help="Folder for the results.", show_default=False)
    yield keyword("out", annotation=str | None, default=out)


# The three commands share their flags, so that a line can be checked, swept and planned by changing one word.
vars(_run)["__signature__"] = Signature(list(_parameters()))
app.command("plan", help="Choose the units to buy, and write the plan and its report.")(_run)
app.command("sweep", help="Show how coverage grows over several budgets.")(_run)
app.command("check", help="Say what the inputs hold, without solving.")(_run)
