"""The shipped scripts, along paths whose payments can be worked out on paper."""

from pathlib import Path

import pytest

from greekfire.api.request import PriceRequest
from greekfire.core.params import enter
from greekfire.core.schedule import dates
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import evaluate
from greekfire.kernel.value import number
from greekfire.products.language.parser import parse
from greekfire.products.language.tracer import bind, run

EXAMPLES = Path(__file__).parents[3] / "examples"


def payments(name, path):
    contract = PriceRequest.model_validate_json((EXAMPLES / f"{name}.json").read_text()).contract
    schedule = [(time, k) for k, event in enumerate(contract.events) for time in dates(event.at, contract.expiry)]
    with tracing():
        blocks = [enter(bind(parse(event.do, contract.variables, ()))) for event in contract.events]
        state, amounts = {name: number(value) for name, value in contract.variables.items()}, []
        for time, k in sorted(schedule):
            state, effects = run(blocks[k], state, {"spot": number(path(time)), "time": number(time)})
            amounts.append(effects.payments.plain)
        return [amount for amount in evaluate(amounts) if amount]


@pytest.mark.parametrize(
    ("name", "path", "expected"),
    [
        ("cliquet", lambda t: 102 if t < 1 else 120 if t < 2 else 90, [2 + 5 - 3]),
        ("range_accrual", lambda t: 110 if t < 0.334 else 111, [2, 2 / 3, 100]),
        ("target_redemption", lambda t: 119, [6, 6, 103]),
        ("target_redemption", lambda t: 99 if t < 0.6 else 80, [1, 1, 100]),
        ("asian_barrier", lambda t: 95 if 0.401 < t < 0.601 else 120, [5]),
        ("asian_barrier", lambda t: 99 if t < 0.01 else 150, []),
    ],
)
def test_payments(name, path, expected):
    assert payments(name, path) == pytest.approx(expected)
