"""How models, products and estimators join in: each is a file, and a line in its folder's catalogue."""

import inspect
from collections.abc import Iterable
from importlib import import_module
from typing import TypeVar

T = TypeVar("T")


def load(package: str, names: Iterable[str], base: type[T]) -> tuple[type[T], ...]:
    """The classes named as `file.Class`. One that leaves out what its base requires fails here, at import."""
    found = []
    for name in names:
        module, _, class_name = name.rpartition(".")
        member = getattr(import_module(f"{package}.{module}"), class_name)
        if not issubclass(member, base):
            raise TypeError(f"{name} must be a {base.__name__}")
        if missing := _omissions(member, base):
            raise TypeError(f"{name} must state {', '.join(missing)}: see {base.__module__}.{base.__name__}")
        found.append(member)
    return tuple(found)


def _omissions(member: type, base: type) -> list[str]:
    """Abstract methods, and the base's class variables that have no default."""
    stated = [name for name, annotation in inspect.get_annotations(base).items() if "ClassVar" in str(annotation)]
    return sorted(
        [*getattr(member, "__abstractmethods__", ()), *(name for name in stated if not hasattr(member, name))]
    )
