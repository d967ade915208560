import datetime
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import greekfire
from greekfire.core.display import rounded, rounded_error
from tests.app.samples import ASIAN, CALL, CALL_PRICE, MARKET, SMALL, assert_near


def test_a_request_may_be_a_model_a_dict_or_keywords():
    answers = [
        greekfire.price(SMALL),
        greekfire.price(**SMALL),
        greekfire.price(greekfire.PriceRequest(**SMALL)),
        greekfire.price(greekfire.PriceRequest(contract=CALL, market=MARKET), simulation=SMALL["simulation"]),
    ]
    assert len({answer.price for answer in answers}) == 1
    assert_near(answers[0].price.model_dump(), CALL_PRICE)


def test_bad_input_raises_a_refusal_that_lists_every_fault():
    with pytest.raises(greekfire.Refusal, match=r"^contract\.strike: ") as caught:
        greekfire.price(contract={**CALL, "strike": -1}, market={**MARKET, "rate": 5})
    assert caught.value.loc == ("contract", "strike")
    assert caught.value.__notes__[0].startswith("market.rate: ")


def test_dates_and_arrays_are_taken_as_python_has_them():
    today = datetime.date(2027, 1, 4)
    contract = {
        **ASIAN,
        "expiry": today + datetime.timedelta(365),
        "fixings": np.array([0.5, 1]),
        "strike": np.int64(100),
    }
    dated = greekfire.price(SMALL, contract=contract, market={**MARKET, "valuation_date": today})
    assert dated.price == greekfire.price(SMALL, contract={**ASIAN, "fixings": [0.5, 1]}).price


def test_an_instant_from_now_is_now():
    contract = {**ASIAN, "strike": 90, "expiry": 1e-300, "fixings": [1e-300]}
    assert greekfire.price(contract=contract, market=MARKET, simulation={"steps": 4}).price.value == pytest.approx(10)


def test_threads_get_the_digits_that_one_gets():
    def price(strike):
        return greekfire.price(SMALL, contract={**ASIAN, "strike": strike}, greeks=["delta"]).greeks

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(price, range(90, 114))) == list(map(price, range(90, 114)))


def test_every_public_name_exists():
    assert [getattr(greekfire, name).__name__ for name in greekfire.__all__] == greekfire.__all__


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (9.167912, 0.00113, "9.1679 0.0011"),
        (10868590.2, 18400, "10,869,000 18,000"),
        (-0.00001, 0.3, "0.00 0.30"),
        (1.0140207e-8, 1.2e-11, "1.0140e-08 1.2e-11"),
        (10.0, 1e-16, "10.00000000 1.0e-16"),
        (0.35, 0, "0.35 0"),
    ],
)
def test_figures_are_rounded_to_the_digits_that_the_error_supports(value, error, shown):
    assert f"{rounded(value, error)} {rounded_error(error)}" == shown


def test_answers_print_as_tables_and_users_text_stays_text():
    book = greekfire.price_portfolio(
        trades=[{"id": "<b>", "contract": CALL}], market=MARKET, simulation={"paths": 4096}
    )
    assert "<td>&lt;b&gt;</td>" in book._repr_html_()
    assert repr(book).splitlines()[1].split()[:2] == ["<b>", "1"]
    answer = book.trades[0].result
    assert repr(answer).splitlines()[1].split()[:2] == ["price", str(answer.price).split()[0]]
