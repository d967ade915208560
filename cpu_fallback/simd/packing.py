"""Moves a vector's chosen lanes together, with one permutation for each register."""

from .ir import BITS, Function, Value

_WORDS = 8  # of 32 bits in a 256-bit register
_TABLE = "packing_orders"


class Packing:
    """Of one choice of lanes, for any number of vectors whose lanes are as wide as `element`."""

    def __init__(self, chosen: Value, element: str) -> None:
        self._code = code = chosen.code
        self._lanes = code.module.vector_bits // BITS[element]
        self._masks = chosen.split(self._lanes)
        self._starts = [code.constant(0, "i64")]
        for mask in self._masks:
            count = mask.view(f"i{self._lanes}", 1).convert("zext", "i64").intrinsic("ctpop")
            self._starts.append(self._starts[-1] + count)
        # Before AVX-512, LLVM would pack lane by lane.
        by_table = code.module.has_avx2 and code.module.vector_bits == 32 * _WORDS
        self._orders = [_order(mask, element) for mask in self._masks] if by_table else None

    @property
    def count(self) -> Value:
        return self._starts[-1]

    def store(self, address: Value, vector: Value) -> None:
        """The chosen lanes in order, followed by up to a register of the others."""
        for number, part in enumerate(vector.split(self._lanes)):
            if self._orders:
                packed = self._code.call(
                    "llvm.x86.avx2.permd", [part.view("i32", _WORDS), self._orders[number]], "i32", _WORDS
                )
            else:
                packed = part.intrinsic("experimental.vector.compress", self._masks[number], part)
            address.offset(self._starts[number], vector.element).store(packed)


def _order(mask: Value, element: str) -> Value:
    """For each word of the packed register, the word that it comes from."""
    code = mask.code
    words = mask.convert("sext", f"i{BITS[element]}").view("i32", _WORDS)
    choice = words.binary("icmp slt", 0, "i1").view("i8", 1)
    entry = _table(code).offset(choice, "i32").load("i32", fixed=True)
    return entry >> code.vector(range(0, 32, 4), "i32")


def _table(code: Function) -> Value:
    """By choice of words, their numbers and then the others', four bits to each."""
    if _TABLE not in code.module.functions:
        orders = (sorted(range(_WORDS), key=lambda word: not choice >> word & 1) for choice in range(1 << _WORDS))
        entries = ", ".join(f"i32 {sum(word << 4 * address for address, word in enumerate(each))}" for each in orders)
        code.module.functions[_TABLE] = f"@{_TABLE} = private constant [{1 << _WORDS} x i32] [{entries}]"
    return Value(code, f"@{_TABLE}", "ptr")
