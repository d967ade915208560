"""Shares out the sums of a kernel that would spill registers among smaller kernels, which run one after another.

Each part draws the paths again, so the parts together do more work than the whole. They keep it out of slow memory.
"""

from collections.abc import Callable, Sequence

from greekfire.kernel.code import Kernel, Repeat, instructions
from greekfire.kernel.parts import Part, Parts

_MOST_WORK = 5  # times the whole kernel's
_INCURABLE_BYTES = 256  # If one sum alone spills so much, as on very many assets, parts would only add work.
# NVRTC takes many seconds over a long kernel, so one whose loop carries this much is not tried whole.
_LONG, _CROWDED_BYTES = 6000, 320


def unspilled_parts(kernel: Kernel, spilled_bytes: Callable[[Kernel], int]) -> list[Part]:
    """`spilled_bytes` compiles a kernel. It is called on each of those that are returned."""

    def fits(each: Kernel) -> bool:
        return not _is_crowded(each) and not spilled_bytes(each)

    found = [Part(kernel, tuple(range(len(kernel.outputs))))]
    if not fits(kernel) and len((parts := Parts(kernel)).sums) > 1:
        largest = parts.part([max(parts.sums, key=lambda each: parts.size([each]))])
        if spilled_bytes(largest.kernel) <= _INCURABLE_BYTES:
            found = _halved_until(fits, parts)
    for part in found:
        spilled_bytes(part.kernel)
    return found


def _halved_until(fits: Callable[[Kernel], bool], parts: Parts) -> list[Part]:
    found, waiting = [], list(parts.halves(parts.sums))
    spare = _MOST_WORK * parts.size(parts.sums) - sum(map(parts.size, waiting))
    for sums in waiting:  # The list grows.
        part = parts.part(sums)
        halves: Sequence[list[int]] = parts.halves(sums) if len(sums) > 1 and not fits(part.kernel) else ()
        added = sum(map(parts.size, halves)) - parts.size(sums)
        if halves and added <= spare:
            spare -= added
            waiting += halves
        else:
            found.append(part)
    return found


def _is_crowded(kernel: Kernel) -> bool:
    loops = [each for each in kernel.body if isinstance(each, Repeat)]
    carried = max((sum(variable.varying for variable in loop.variables) for loop in loops), default=0)
    carried_bytes = carried * (8 if kernel.precision == "float64" else 4)
    return carried_bytes > _CROWDED_BYTES and sum(1 for _ in instructions(kernel.body)) > _LONG
