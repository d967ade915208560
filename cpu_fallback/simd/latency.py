"""Reorders a loop's body so that the processor has other work in view while it waits. No value changes."""

from collections.abc import Sequence
from itertools import groupby

from greekfire.kernel.code import Instruction, Repeat

_CYCLES = {"single_sqrt": 14, "single_add": 4, "single_mul": 4, "single_fma": 4, "to_single": 4, "mul": 4, "mulhi": 4}
_MOST_INTERLEAVED = 8  # normals; more would not fit the registers
_MOST_EARLY = 8  # divisions and roots


def reordered(body: Sequence[Instruction | Repeat]) -> list[Instruction | Repeat]:
    ordered: list[Instruction | Repeat] = []
    for is_random, run in groupby(_divisions_first(body), _makes_random_numbers):
        each = list(run)
        ordered += _longest_chains_first(each) if is_random else each  # type: ignore[arg-type]
    return ordered


def _makes_random_numbers(statement: Instruction | Repeat) -> bool:
    return isinstance(statement, Instruction) and (statement.type == "integer" or statement.op == "from_single")


def _longest_chains_first(run: list[Instruction]) -> list[Instruction]:
    """This interleaves the polynomials of several normals, each of which alone would wait on its own results."""
    if not 0 < sum(each.op == "from_single" for each in run) <= _MOST_INTERLEAVED:
        return run
    cycles_left: dict[int, int] = {}
    for each in reversed(run):
        own = cycles_left.setdefault(each.id, 0) + _CYCLES.get(each.op, 1)
        cycles_left.update({arg: max(own, cycles_left.get(arg, 0)) for arg in each.args})
    return sorted(run, key=lambda each: -cycles_left[each.id])


def _divisions_first(body: Sequence[Instruction | Repeat]) -> list[Instruction | Repeat]:
    """The divider works by itself, so what it can do ahead of the inner loops, which draw the normals, is hidden."""
    late: set[int] = set()
    for statement in body:
        if isinstance(statement, Repeat):
            late.update(variable.id for variable in statement.variables)
        elif late.intersection(statement.args):
            late.add(statement.id)
    free = [each for each in body if isinstance(each, Instruction) and each.id not in late]
    early = {each.id for each in free if each.varying and each.op in ("div", "sqrt")}
    if not late or len(early) > _MOST_EARLY:
        return list(body)
    for each in reversed(free):
        if each.id in early:
            early.update(each.args)
    return sorted(body, key=lambda each: isinstance(each, Repeat) or each.id not in early)
