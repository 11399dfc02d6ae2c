"""Write the table of docs/settings.md from the settings' declarations: python docs/list_settings.py"""

from pathlib import Path

from rsugis.settings.declarations import Setting
from rsugis.settings.scenario import SETTINGS

PAGE = Path(__file__).with_name("settings.md")
START, END = "<!-- Written by docs/list_settings.py. -->", "<!-- End of the table. -->"


def row(key: str, setting: Setting) -> str:
    meaning = setting.description + " May be repeated." * setting.many
    flag = f"`{setting.flag}`".replace("|", r"\|") if setting.flag else ""
    return f"| `{key}` | {flag} | {meaning} |".replace("  ", " ")


def up_to_date(page: str) -> str:
    """Return the page, with the table as the declarations have it now."""
    rows = [row(key, setting) for key, setting in SETTINGS.items()]
    table = "\n".join(["| key | flag | meaning |", "| --- | --- | --- |", *rows])
    return f"{page[: page.index(START)]}{START}\n\n{table}\n\n{page[page.index(END) :]}"


if __name__ == "__main__":
    PAGE.write_text(up_to_date(PAGE.read_text("utf-8")), "utf-8")
