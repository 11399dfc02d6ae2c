"""Run the examples of the README and the manual, and follow their links. See docs/contributing.md."""

import re
import subprocess
import tomllib
from pathlib import Path

import pytest

from rsugis.settings.scenario import SETTINGS, load_scenario

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
FILE_KEYS = [key for key, setting in SETTINGS.items() if setting.is_file]


def file_name(path):
    return path.name


@pytest.mark.parametrize("page", PAGES, ids=file_name)
def test_the_examples_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for language, label, code in BLOCK.findall(page.read_text("utf-8")):
        print(code)
        match language, label:
            case "python", "":
                exec(code, namespace)
            case "sh", "":
                subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True, timeout=900)
            case "sh", "install":
                for command in code.splitlines():
                    assert f"'{command.split('  #')[0].strip()}'" in (ROOT / ".ci" / "run").read_text("utf-8")
            case "toml", "":
                check_scenario_fragment(code, tmp_path / "fragments")
            case "csv" | "toml", name if name:
                Path(name).write_text(code, "utf-8")
            case _:
                assert language in ("", "csv", "math", "text"), f"nothing runs a {language} {label} block"


def check_scenario_fragment(code, folder):
    """Have rsugis check the keys and values, with an empty file in place of each one that they name."""
    settings = tomllib.loads(code)
    for value in (settings[key] for key in FILE_KEYS if key in settings):
        for file in value if isinstance(value, list) else [value]:
            path = folder / (file["path"] if isinstance(file, dict) else file)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    folder.mkdir(exist_ok=True)
    (folder / "scenario.toml").write_text(code, "utf-8")
    load_scenario(folder / "scenario.toml", {})


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "page",
    [*PAGES, ROOT / "benchmarks" / "README.md", *sorted((ROOT / "notebooks").glob("*.ipynb"))],
    ids=lambda path: path.relative_to(ROOT).as_posix(),
)
def test_links_lead_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page_and_notebook():
    readme = prose(ROOT / "README.md")
    files = [*(ROOT / "docs").glob("*.md"), *(ROOT / "notebooks").glob("*.ipynb")]
    assert [file.name for file in files if f"({file.relative_to(ROOT).as_posix()})" not in readme] == []
