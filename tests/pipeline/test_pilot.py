import random

import pytest

import greekfire
from greekfire.estimators.importance import best_shifts
from greekfire.pipeline.job import Job
from greekfire.pipeline.tuning.sampling import _WORTHWHILE, bridged
from greekfire.simulation.execution import Execution, Runner
from tests.support import plan_of

NOTE = {"type": "autocallable", "observations": 4, "autocall_barrier": 1, "coupon": 0.02, "protection_barrier": 0.7}


@pytest.mark.parametrize("kind", ["european", "digital", "note"])
def test_a_pilot_is_left_out_only_where_it_would_not_shift_the_paths(kind):
    draw, execution, left_out = random.Random(0), Execution(), 0
    for _ in range(100):
        option = {"type": kind, "option": draw.choice(["call", "put"]), "strike": draw.uniform(60, 150)}
        contract = NOTE | {"initial_level": option["strike"]} if kind == "note" else option
        market = {"spot": 100, "volatility": draw.uniform(0.02, 0.6), "rate": draw.uniform(-0.1, 0.2)}
        request = greekfire.PriceRequest(contract=contract | {"expiry": draw.uniform(0.1, 3)}, market=market)
        plan = plan_of(request)
        if not plan.sampling.may_add_importance:
            job = Job.of([plan], bridged(plan, plan.design(32, 32)))
            (shift,) = best_shifts(job.probe(Runner(execution, execution.backend("numpy"))))
            assert shift.moment_share > _WORTHWHILE, request
            assert not shift.is_far, request
            left_out += 1
    assert 25 < left_out < 90
