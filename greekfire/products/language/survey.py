"""What an event's text shows before the market's names are known. Faults are left for the parser."""

import ast
import functools
from collections import Counter
from collections.abc import Collection

from greekfire.products.language.source import ScriptError, Source

RIGHTS = ("exercise", "issuer_call")
STATEMENTS = ("pay", "stop", *RIGHTS)


@functools.lru_cache(256)
def statements_in(text: str) -> Counter[str]:
    """How often it has each of pay, stop, exercise and issuer_call, and a lag."""
    nodes = _nodes(text)
    called = [node.func.id for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
    lags = ["lag" for node in nodes if isinstance(node, ast.keyword)]
    return Counter([*(name for name in called if name in STATEMENTS), *lags])


def keeps_a_spot(text: str, variables: Collection[str]) -> bool:
    """Whether it assigns a variable, and reads `spot` or what may be an asset."""
    assigned, read = _names(text)
    return not assigned.isdisjoint(variables) and bool(read - {*assigned, *variables, "time"})


@functools.lru_cache(256)
def _names(text: str) -> tuple[frozenset[str], frozenset[str]]:
    """Those that it assigns, and those that it reads."""
    nodes = _nodes(text)
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in called]
    assigned = frozenset(node.id for node in names if isinstance(node.ctx, ast.Store))
    return assigned, frozenset(node.id for node in names if isinstance(node.ctx, ast.Load))


def _nodes(text: str) -> list[ast.AST]:
    try:
        return [node for statement in Source(text).statements() for node in ast.walk(statement)]
    except ScriptError:
        return []
