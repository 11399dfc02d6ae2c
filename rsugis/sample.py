"""Where the packaged sample cities are."""

from pathlib import Path

from rsugis.errors import InputError

_FOLDERS = {"la_serena": ".", "helsinki": "helsinki"}


def sample_folder(name: str = "la_serena") -> Path:
    """Return the folder of a sample city, which holds its files and a `scenario.toml`.

    "la_serena" is La Serena and Coquimbo, with roads and a timetable. "helsinki" is central Helsinki, whose
    `roads.osm.pbf` holds roads and buildings.
    """
    if (folder := _FOLDERS.get(str(name).lower())) is None:
        raise InputError("sample", f"none is called {name!r}", f"Give {' or '.join(map(repr, _FOLDERS))}.")
    package = Path(__file__).resolve().parent
    installed = package / "sample_data"
    return (installed if installed.is_dir() else package.parent / "data" / "sample") / folder
