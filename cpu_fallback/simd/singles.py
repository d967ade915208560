"""Operations on float32 numbers that are held as integers. Nothing here may be fused or reordered."""

from collections.abc import Callable

from .ir import Value


def _on_bits(operation: Callable[..., Value]) -> Callable[..., Value]:
    def wrapped(*held: Value) -> Value:
        lanes = max(each.lanes for each in held)
        return operation(*(each.spread(lanes).view("float") for each in held)).view("i32")

    return wrapped


def _multiply_add(a: Value, b: Value, c: Value) -> Value:
    if a.code.module.has_fma:
        return a.intrinsic("fma", b, c)
    a, b, c = (each.convert("fpext", "double") for each in (a, b, c))
    return (a * b + c).convert("fptrunc", "float")


OPERATIONS: dict[str, Callable[..., Value]] = {
    "to_single": lambda integer: integer.convert("sitofp", "float").view("i32"),
    "single_add": _on_bits(lambda a, b: a.binary("fadd", b)),
    "single_mul": _on_bits(lambda a, b: a.binary("fmul", b)),
    "single_fma": _on_bits(_multiply_add),
    "single_sqrt": _on_bits(lambda x: x.intrinsic("sqrt")),
}
