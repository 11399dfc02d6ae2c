"""What saving over a plan keeps of it: the files that were changed, and those that the new plan needs."""

import itertools
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsugis.output.files.destination import PROJECT, SUMMARY
from rsugis.output.files.geopackage import readable_copy
from rsugis.output.files.manifest import GEOPACKAGE, MANIFEST, is_input, read_manifest
from rsugis.output.wording import listed
from rsugis.results.contents import PlanContents


def keep_changed_files(folder: Path, earlier: Collection[str]) -> tuple[dict[str, bytes], str]:
    """Copy each of the `earlier` files that is not known to be as rsugis wrote it.

    Returns the copies, by their names in a new subfolder, and what to tell the user of them.
    """
    manifest, copies = read_manifest(folder), {}
    for name in earlier:
        if name != MANIFEST and (folder / name).is_file():
            content = _content(folder, name)
            if manifest is None or not manifest.describes(name, content):
                copies[name] = content
    if not copies:
        return {}, ""
    changed = [name for name in copies if manifest and name in manifest.files]
    unchecked = [name for name in copies if name not in changed]
    if PROJECT in copies and GEOPACKAGE not in copies and (folder / GEOPACKAGE).is_file():
        copies[GEOPACKAGE] = _content(folder, GEOPACKAGE)  # the project opens the one beside it

    place = next(f"kept-{n}" for n in itertools.count(1) if not os.path.lexists(folder / f"kept-{n}"))
    news = [f"{listed(changed)} had been changed since the earlier plan was saved."] if changed else []
    if unchecked:
        news.append(
            f"The earlier plan's folder does not record whether {listed(unchecked)} had been changed."
        )
    news.append(f"{'A copy is' if len(copies) == 1 else 'Copies are'} kept in {folder / place}")
    return {f"{place}/{name}": content for name, content in copies.items()}, " ".join(news)


def keep_sources(contents: PlanContents, folder: Path, earlier: Collection[str]) -> PlanContents:
    """Copy into `inputs` whatever the plan was made from that saving it here is about to replace."""
    inputs = dict(contents.inputs)
    # The plan may need both a file of the earlier plan and the copy of its namesake that that plan made.
    places = (f"inputs/earlier-plan{f'-{n}' if n > 1 else ''}/" for n in itertools.count(1))
    place = next(place for place in places if not any(n.startswith(place) for n in (*earlier, *inputs)))

    def keep(value: Any, setting: str) -> Any:
        if isinstance(value, dict):
            return {key: keep(item, setting or key) for key, item in value.items()}
        if isinstance(value, list):
            return [keep(item, setting) for item in value]
        if not isinstance(value, str) or not Path(value).is_absolute():
            return value
        source = Path(os.path.realpath(value))
        if source == folder and setting != "existing":  # a feed that was unpacked here, say
            return value
        stands_for_plan = setting == "existing" and source.name in (SUMMARY, GEOPACKAGE)
        whole = source.parent if stands_for_plan else source
        needed = [n for n in earlier if (folder / n).is_relative_to(whole) and (folder / n).is_file()]
        if not needed or not whole.is_relative_to(folder):
            return value
        relative = source.relative_to(folder)
        prefix = Path("" if is_input(relative.as_posix()) else place)
        for name in needed:
            inputs.setdefault((prefix / name).as_posix(), _content(folder, name))
        return (prefix / relative).as_posix()

    return replace(contents, scenario=keep(contents.scenario, ""), inputs=inputs)


def _content(folder: Path, name: str) -> bytes:
    if not (folder / f"{name}-wal").is_file():
        return (folder / name).read_bytes()
    with readable_copy(folder / name) as copy:
        return copy.read_bytes()
