import random

import numpy as np
import pytest

from greekfire.core.params import real, table
from greekfire.core.tracing import trace_once
from greekfire.kernel.functions import exp
from greekfire.kernel.program import compile_formula


def two_figures(spot, rate, strikes):
    return compile_formula([spot * exp(rate) - strikes[1], rate * strikes[0]])


def test_a_run_follows_whichever_inputs_have_changed_since_the_last():
    draw, numbers, strikes = random.Random(0), [100.0, 0.05], np.array([90.0, 110.0])
    for _ in range(100):
        for values in (numbers, strikes):  # The table changes in place.
            for place in draw.sample(range(2), draw.randint(0, 2)):
                values[place] = draw.uniform(0, 2)
        spot, rate = numbers
        compute, params = trace_once(two_figures, real(spot), real(rate), table(strikes))
        assert compute(params.values) == pytest.approx([spot * np.exp(rate) - strikes[1], rate * strikes[0]], abs=1e-14)
