"""Plan a city's roadside radio units, and prove how close the plan is to the best one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsugis.errors import DownloadError, InputError, LimitError, RsugisError

if TYPE_CHECKING:
    from rsugis.city.city import City
    from rsugis.plan import Plan
    from rsugis.sample import sample_folder
    from rsugis.settings.costs import Costs
    from rsugis.study import Study

__version__ = "1.3.0"
__all__ = [
    "City",
    "Costs",
    "DownloadError",
    "InputError",
    "LimitError",
    "Plan",
    "RsugisError",
    "Study",
    "sample_folder",
]

# Loaded on first use, so that `rsugis --help` and `rsugis.solver` load no GIS library.
_HOMES = {
    "City": "city.city",
    "Costs": "settings.costs",
    "Plan": "plan",
    "Study": "study",
    "sample_folder": "sample",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rsugis' has no attribute {name!r}")
    return getattr(import_module(f"rsugis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
