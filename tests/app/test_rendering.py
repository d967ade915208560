import pytest

import greekfire
from greekfire.app import rendering
from tests.app.samples import MARKET, SMALL
from tests.calibration.chains import black_quotes
from tests.checkpoints import counting_checkpoints


def book():
    trades = [{"id": f'"é{n}]', "contract": SMALL["contract"] if n % 2 else {}} for n in range(18)]
    return greekfire.price_portfolio(market=MARKET, trades=trades, simulation={"paths": 1024, "backend": "numpy"})


def calibration():
    return greekfire.calibrate(market={"spot": 100}, quotes=black_quotes(1.0, 101, 0.02))


@pytest.mark.parametrize("make", [book, calibration])
def test_a_long_answer_is_written_in_slices_and_comes_out_the_same(make, monkeypatch):
    answer = make()
    monkeypatch.setattr(rendering, "_ITEMS_AT_ONCE", 4)
    with counting_checkpoints() as checkpoints:
        assert rendering.as_json(answer).body == answer.model_dump_json().encode()
    assert len(checkpoints) == 5
