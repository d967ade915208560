"""How a kernel's scalar arguments reach the device.

As kernel parameters they sit in constant memory, where an instruction reads them for free. CUDA allows 4 KB of
parameters, so the rest of a very long list goes in device arrays.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from greekfire.kernel.code import Arguments, Kernel

_BYTES = 3840  # leaves room for the kernel's other parameters


class Scalars(NamedTuple):
    """How many reals and integers travel as parameters, in the C struct of this name."""

    reals: int
    integers: int

    @classmethod
    def of(cls, kernel: Kernel) -> "Scalars":
        integers = min(max(kernel.integer_count, 1), _BYTES // 8)
        reals = min(max(kernel.real_count, 1), (_BYTES - 4 * integers) // np.dtype(kernel.precision).itemsize)
        return cls(reals, integers)

    def declaration(self) -> str:
        return f"struct Scalars {{\n  real reals[{self.reals}];\n  integer integers[{self.integers}];\n}};\n"

    def expression(self, type: str, index: int) -> str:
        """The C for one argument."""
        fitting = self.reals if type == "real" else self.integers
        return f"scalars.{type}s[{index}]" if index < fitting else f"more_{type}s[{index}]"

    def pack(self, arguments: Arguments) -> NDArray[Any]:
        """CuPy passes a NumPy array of one element by value."""
        fields = [("reals", arguments.reals.dtype, (self.reals,)), ("integers", np.dtype(np.uint32), (self.integers,))]
        packed = np.zeros(1, np.dtype(fields, align=True))
        packed["reals"], packed["integers"] = arguments.reals[: self.reals], arguments.integers[: self.integers]
        return packed
