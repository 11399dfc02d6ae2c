"""What can be told without building. .ci/check-install builds the wheel and the sdist, and installs them."""

import re
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.test_layering import MODULES, PACKAGE, imports_of

PROJECT = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))["project"]
BROUGHT_BY = {"branca": "folium", "mpl_toolkits": "matplotlib", "networkx": "osmnx", "urllib3": "requests"}


def test_every_library_that_is_imported_comes_with_a_declared_dependency():
    imported = {name.split(".")[0] for path in MODULES.values() for name in imports_of(path)}
    # IPython is imported only inside a notebook.
    libraries = imported - sys.stdlib_module_names - {"rsugis", "IPython"}
    declared = {re.match(r"[\w-]+", line)[0].replace("-", "_") for line in PROJECT["dependencies"]}
    assert {BROUGHT_BY.get(name, name) for name in libraries} - declared == set()


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_only_intel_macs_are_kept_from_the_numba_that_has_no_wheel_for_them(system, machine, allowed):
    platform = {"sys_platform": system, "platform_machine": machine}
    numba = [needed for needed in map(Requirement, PROJECT["dependencies"]) if needed.name == "numba"]
    bounds = [needed.specifier for needed in numba if not needed.marker or needed.marker.evaluate(platform)]
    assert all("0.62.1" in bound for bound in bounds)
    assert all("0.63.0" in bound for bound in bounds) is allowed
