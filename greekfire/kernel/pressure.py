"""Reorders a block so that it holds few values at once. No value changes.

Differentiation puts a step's derivatives after the whole step, so every partial derivative waits in a register.
"""

from collections.abc import Collection, Container, Iterator, Sequence

from greekfire.kernel.branches import Branch
from greekfire.kernel.checkpoints import checkpoint
from greekfire.kernel.code import Instruction, Repeat, operands, statements

Item = Instruction | Repeat | Branch
_LONGEST = 8000  # items; time and memory grow as the square of a block's length


def with_few_live_values(block: Sequence[Item], outliving: Collection[int], room: int) -> Sequence[Item]:
    """A block that holds no more values than there is `room` for stays as it is. The `outliving` are read after it."""
    if len(block) > _LONGEST or (most := _most_live(block, outliving)) <= room:
        return block
    reordered = _soonest_freed_first(block, set(outliving))
    return reordered if _most_live(reordered, outliving) < most else block


def _most_live(block: Sequence[Item], outliving: Collection[int]) -> int:
    """Of the values that the block makes."""
    own = {id for item in block if not _is_free(item) for id in _made(item)}
    live, most = own.intersection(outliving), 0
    for item in reversed(block):
        most = max(most, len(live))
        live.update(own.intersection(_used(item)))
        live.difference_update(_made(item))
    return most


def _soonest_freed_first(block: Sequence[Item], outliving: Container[int]) -> list[Item]:
    """Each time, it finishes with the live value that takes least work to finish with."""
    maker = {id: place for place, item in enumerate(block) for id in _made(item)}
    earlier: list[int] = []  # by item, as bits: itself and all that must come before it
    last_uses: dict[int, int] = {}  # by value, likewise: all that must be done before it is free
    accumulated = 0
    for place, item in enumerate(block):
        used = {id for id in _used(item) if maker.get(id) != place}
        needs = 1 << place
        for id in used & maker.keys():
            needs |= earlier[maker[id]]
        if _accumulates(item):  # Sums are added in a fixed order.
            needs = accumulated = needs | accumulated
        earlier.append(needs)
        for id in used:
            if id in maker and id not in outliving:
                last_uses[id] = last_uses.get(id, 0) | needs

    order: list[Item] = []
    left, live = (1 << len(block)) - 1, list[int]()
    while left:
        checkpoint()
        live = [remaining for each in live if (remaining := each & left)]
        chosen = min(live, key=int.bit_count, default=left & -left)
        left ^= chosen
        for place in _places(chosen):
            order.append(block[place])
            if not _is_free(block[place]):
                live += [last_uses[id] for id in _made(block[place]) if id in last_uses]
    return order


def _places(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _is_free(item: Item) -> bool:
    return isinstance(item, Instruction) and item.op in ("const", "argument", "row")


def _inside(item: Item) -> Iterator[Instruction | Repeat]:
    return (each for each, _ in statements([*item.body, *item.choices] if isinstance(item, Branch) else [item]))


def _made(item: Item) -> list[int]:
    if isinstance(item, Instruction):
        return [item.id]
    return [each.id for each in (item.variables if isinstance(item, Repeat) else (*item.results, *item.choices))]


def _used(item: Item) -> list[int]:
    used = [id for each in _inside(item) for id in operands(each)]
    if isinstance(item, Repeat):
        used += [id for variable in item.variables for id in variable.storage]
    return [item.flag, *used] if isinstance(item, Branch) else used


def _accumulates(item: Item) -> bool:
    return any(isinstance(each, Instruction) and each.op == "accumulate" for each in _inside(item))
