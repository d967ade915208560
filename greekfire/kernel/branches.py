"""Finds work that only one side of a choice needs, so that a backend can skip it where no path takes that side."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import NamedTuple

from greekfire.kernel.code import Instruction, Kernel, Repeat, operands, statements

# Roughly the machine instructions behind an operation, where that is not one.
COSTS = {"const": 0, "argument": 0, "div": 4, "sqrt": 6, "sinpi": 12, "cospi": 12}
COSTS |= {"exp": 16, "log": 17, "erfcx": 26, "ndtri": 50}
_WORTH_A_BRANCH = {False: 8, True: 25}  # by whether the flag varies between paths
_MOST_NESTED = 8  # keeps the search linear in a long chain of choices
_Side = tuple[int, bool]  # a flag, and the value that it has


class Branch(NamedTuple):
    """Code that runs only on the paths that need it.

    Where `flag` is not `taken`, the `results` may be anything: they reach no output. Nothing else outlives it.

    `choices` are `where` instructions on that flag. They follow the body, and a backend makes them as part of the
    branch: the other side of each is at hand before it. The body may be split in its turn.
    """

    flag: int
    taken: bool
    body: tuple[Instruction, ...]
    results: tuple[Instruction, ...]
    choices: tuple[Instruction, ...] = ()

    def otherwise(self, choice: Instruction) -> int:
        return choice.args[2 if self.taken else 1]


class Branches:
    def __init__(self, kernel: Kernel) -> None:
        self._uses = Counter(kernel.outputs)
        self._varies: dict[int, bool] = {}
        for statement, _ in statements(kernel.body):
            self._uses.update(operands(statement))
            for value in statement.variables if isinstance(statement, Repeat) else (statement,):
                self._varies[value.id] = value.varying

    def split(self, body: Sequence[Instruction | Repeat]) -> Iterator[Instruction | Repeat | Branch]:
        """The same block, with each branch's instructions put off until they are needed."""
        body = self._with_choices_last(body)
        side_of = self._sides(body)
        unmade = {statement.id for statement in body if isinstance(statement, Instruction)}
        unmade |= {variable.id for loop in body if isinstance(loop, Repeat) for variable in loop.variables}
        waiting: dict[_Side, dict[int, Instruction]] = {}
        for offset, statement in enumerate(body):
            own = side_of.get(statement.id) if isinstance(statement, Instruction) else None
            for side in [side_of.get(id) for id in operands(statement) if id in unmade]:
                if side != own and side in waiting:
                    held = waiting.pop(side)
                    if side[0] in unmade or sum(map(cost, held.values())) < _WORTH_A_BRANCH[self._varies[side[0]]]:
                        yield from held.values()
                    else:
                        choices = self._choices(side, body[offset:], held, unmade, side_of)
                        yield self._branch(side, held, choices)
                        unmade -= {choice.id for choice in choices}
                    unmade -= held.keys()
            if isinstance(statement, Repeat):
                unmade -= {variable.id for variable in statement.variables}
            elif statement.id not in unmade:
                continue
            elif own is None:
                unmade.remove(statement.id)
            else:
                waiting.setdefault(own, {})[statement.id] = statement
                continue
            yield statement

    def _with_choices_last(self, body: Sequence[Instruction | Repeat]) -> list[Instruction | Repeat]:
        """Choices on a flag that all paths share are put together at the end, if the block has no use for them."""
        used = {id for statement, _ in statements(body) for id in operands(statement)}

        def position(statement: Instruction | Repeat) -> int:
            if isinstance(statement, Repeat) or statement.op != "where" or statement.id in used:
                return -1
            return -1 if self._varies[statement.args[0]] else statement.args[0]

        return sorted(body, key=position)

    def _choices(
        self,
        side: _Side,
        ahead: Sequence[Instruction | Repeat],
        held: Container[int],
        unmade: Container[int],
        side_of: Container[int],
    ) -> tuple[Instruction, ...]:
        """The statements straight ahead that the branch can make."""
        flag, taken = side
        found: list[Instruction] = []
        for each in ahead:
            if isinstance(each, Repeat) or (each.op, each.type, each.args[:1]) != ("where", "real", (flag,)):
                break
            if each.id in side_of:
                break
            own, other = each.args[1:] if taken else each.args[:0:-1]
            if other in unmade or (own in unmade and own not in held):
                break
            found.append(each)
        return tuple(found)

    def _branch(self, side: _Side, held: Mapping[int, Instruction], choices: tuple[Instruction, ...]) -> Branch:
        body = tuple(held.values())
        inside = Counter(arg for instruction in (*body, *choices) for arg in instruction.args)
        return Branch(*side, body, tuple(each for each in body if inside[each.id] < self._uses[each.id]), choices)

    def _sides(self, body: Sequence[Instruction | Repeat]) -> dict[int, _Side]:
        """For each instruction that only some sides need, the best of them to branch on."""
        needs: dict[int, list[frozenset[_Side]]] = {}
        sides: dict[int, frozenset[_Side]] = {}
        work: Counter[_Side] = Counter()
        for each in reversed([statement for statement in body if isinstance(statement, Instruction)]):
            seen, own = needs.get(each.id, []), frozenset[_Side]()
            # An integer may be an index, which must stay in range.
            if seen and len(seen) == self._uses[each.id] and each.type != "integer" and cost(each):
                own = sides[each.id] = frozenset.intersection(*seen)
                work.update(dict.fromkeys(own, cost(each)))
            for offset, arg in enumerate(each.args):
                is_side = each.op == "where" and offset > 0 and len(own) < _MOST_NESTED
                needs.setdefault(arg, []).append(own | {(each.args[0], offset == 1)} if is_side else own)
        worthwhile = {side for side, size in work.items() if size >= _WORTH_A_BRANCH[self._varies[side[0]]]}
        return {
            id: max(found, key=lambda side: (not self._varies[side[0]], work[side], side))
            for id, own in sides.items()
            if (found := own & worthwhile)
        }


def cost(instruction: Instruction) -> int:
    return COSTS.get(instruction.op, 1)
