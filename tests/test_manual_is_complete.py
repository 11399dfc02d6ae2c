"""The manual names all that users meet. .ci/test_manual.py runs its examples and follows its links."""

import re
import runpy
from pathlib import Path

import typer

import rsugis
import rsugis.solver
from rsugis.cli.flags import app
from rsugis.output.files.folder import MARKS, PLAN_FILES
from rsugis.results.contents import COLUMNS
from rsugis.results.summary import Summary
from rsugis.settings.scenario import SETTINGS

DOCS = Path(__file__).resolve().parents[1] / "docs"


def page(name):
    return (DOCS / name).read_text("utf-8")


def missing_from(name, words):
    text = page(name)
    return [word for word in words if not re.search(rf"[`.]{re.escape(word)}\b", text)]


def test_the_table_of_settings_is_up_to_date():
    up_to_date = runpy.run_path(str(DOCS / "list_settings.py"))["up_to_date"]
    assert page("settings.md") == up_to_date(page("settings.md")), "run python docs/list_settings.py"


def test_the_reference_names_every_command_and_flag():
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for option in command.params for flag in option.opts}
    words = [*(f"rsugis {name} " for name in commands), *(f"{flag} " for flag in flags if flag[0] == "-")]
    text = page("settings.md").replace("`", " ")
    assert [word for word in words if word not in text] == []


def test_the_public_names_have_docstrings_and_are_on_the_python_page():
    for module in (rsugis, rsugis.solver):
        assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
        assert missing_from("python.md", module.__all__) == []


def test_the_python_page_names_every_public_method_and_property():
    members = {name for kind in (rsugis.City, rsugis.Study, rsugis.Plan) for name in vars(kind)}
    public = [name for name in sorted(members) if name[0] != "_" and name not in SETTINGS]
    assert missing_from("python.md", public) == []


def test_the_files_page_names_every_file_table_column_and_key():
    files = [*PLAN_FILES, *(name for marks in MARKS.values() for name in marks)]
    columns = [column for table in COLUMNS.values() for column in table]
    assert missing_from("files.md", [*files, *COLUMNS, *columns, *Summary.__annotations__]) == []
