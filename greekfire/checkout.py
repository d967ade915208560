"""Finds `greekfire.app`, `greekfire.gpu` and `greekfire.cpu_fallback` in a checkout, which has them at its top.

Their bare names are too common to claim: a `gpu.py` beside a user's script would be imported in place of ours. So they
are only ever imported as parts of `greekfire`, and a wheel holds them inside it.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_TOP_FOLDERS = ("greekfire.app", "greekfire.gpu", "greekfire.cpu_fallback")


class _TopFolderFinder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_PACKAGE.parent)]) if name in _TOP_FOLDERS else None


def find_top_folders() -> None:
    is_wheel = (_PACKAGE / "app").is_dir()
    if not is_wheel:
        sys.meta_path.append(_TopFolderFinder())
