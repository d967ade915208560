"""Reads a trace's values path by path, through the compiler and the reference interpreter."""

import numpy as np

from greekfire.kernel.graph import current
from greekfire.kernel.interpreter import Interpreter
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Value


def by_path(outputs, members=1, groups=1, precision="float64", gradient=None, accumulators=None):
    """Indexed by output, group and member. Accumulators are summed over all the paths into the array `accumulators`."""
    outputs = [Output(each.id) if isinstance(each, Value) else each for each in outputs]
    program = compile_program(outputs, precision, gradient=gradient)
    group, member = np.arange(groups, dtype=np.uint32)[:, None], np.arange(members, dtype=np.uint32)[None, :]

    def accumulate(place, amount):
        np.add.at(accumulators, *(np.broadcast_to(each, (groups, members)) for each in (place, amount)))

    found = Interpreter(program.kernel, program.bind(current.get().inputs), group, member, accumulate).run()
    return np.array([np.broadcast_to(each, (groups, members)) for each in found])
