"""Cuts a kernel at the loop that its paths can leave early, and finds what must be kept across the cuts."""

from typing import NamedTuple

from greekfire.kernel.code import Instruction, Kernel, Repeat, Variable, instructions, operands, statements

Statements = tuple[Instruction | Repeat, ...]


class Stages(NamedTuple):
    before: Statements
    loop: Repeat
    after: Statements
    kept: tuple[Instruction | Variable, ...]  # the loop's variables, then the earlier values that are still needed
    finished: frozenset[int]  # the values that are read after the loop
    finishes_with_histories: bool


def stages_of(kernel: Kernel) -> Stages | None:
    loops = [each for each, _ in statements(kernel.body) if isinstance(each, Repeat)]
    loop = next((each for each in loops if each.ends_with), None)
    # Paths are moved cell by cell as reals, and a history of integers is packed more tightly.
    if loop is None or any(each.history and each.type != "real" for other in loops for each in other.variables):
        return None
    offset = kernel.body.index(loop)
    before, after = kernel.body[:offset], kernel.body[offset + 1 :]
    finished = frozenset([*kernel.outputs, *(id for each, _ in statements(after) for id in operands(each))])
    needed = {loop.iterations, *(variable.following for variable in loop.variables), *finished}
    needed.update(id for each, _ in statements(loop.body) for id in operands(each))
    made = [value for each in before for value in (each.variables if isinstance(each, Repeat) else (each,))]
    earlier = [each for each in made if each.id in needed and getattr(each, "op", None) not in ("const", "argument")]
    recalls = any(each.op == "recall" for each, _ in instructions(after))
    return Stages(before, loop, after, (*loop.variables, *earlier), finished, recalls)


def vanishing_products(stages: Stages) -> dict[int, list[int]]:
    """The later products that a path's ending may make zero, each with the factors that could do so.

    Their other factors are read from an unfinished path, so they may be infinite or NaN.
    """
    affected, products = set(stages.loop.ends_with), {}
    for each, _ in instructions(stages.after):
        factors = [id for id in each.args if id in affected]
        if factors and each.type == "real":
            affected.add(each.id)
            if each.op == "mul":
                products[each.id] = factors
    return products
