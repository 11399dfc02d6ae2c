"""Stages that are worked out once, say what they depend on, and are kept while none of that changes."""

from collections.abc import Callable, Collection
from functools import cache
from typing import Generic, TypeVar

_Result = TypeVar("_Result")
_Owner = TypeVar("_Owner")


class Stage(Generic[_Result]):
    """A cached property that can read only `city`, and the settings and earlier stages that it names."""

    def __init__(self, compute: Callable[..., _Result], settings: list[str], stages: list[str]) -> None:
        self.compute, self.settings, self.stages = compute, settings, stages

    def __get__(self, owner: object, owner_type: type) -> _Result:
        name = self.compute.__name__
        view = _Only(owner, ["city", *self.stages], name)
        vars(view)["settings"] = _Only(vars(owner)["settings"], self.settings, name)
        # The owner's own attribute now hides this descriptor.
        result = vars(owner)[name] = self.compute(view)
        return result


def stage(*, settings: str = "", after: str = "") -> Callable[[Callable[[_Owner], _Result]], Stage[_Result]]:
    """Declare a stage: name the `settings` that it reads, and the stages that it comes `after`."""
    return lambda compute: Stage(compute, settings.split(), after.split())


def untouched_results(
    owner: object, *, settings: Collection[str] = (), results: Collection[str] = ()
) -> dict[str, object]:
    """Return the finished stages that depend on none of these `settings`, nor on these stages' `results`."""
    members = {name: member for kind in type(owner).__mro__ for name, member in vars(kind).items()}
    stages = {name: member for name, member in members.items() if isinstance(member, Stage)}

    @cache
    def is_touched(name: str) -> bool:
        own = stages[name]
        return (
            name in results
            or any(key in settings for key in own.settings)
            or any(map(is_touched, own.stages))
        )

    return {name: result for name, result in vars(owner).items() if name in stages and not is_touched(name)}


class _Only:
    """Some of an object's attributes. A stage that read any other could be reused when it is out of date."""

    def __init__(self, whole: object, names: list[str], reader: str) -> None:
        self._whole, self._names, self._reader = whole, names, reader

    def __getattr__(self, name: str) -> object:
        if name not in self._names:
            raise AttributeError(f"the stage {self._reader} reads {name}, but does not declare it")
        return getattr(self._whole, name)
