"""A Pricer chooses once, and then serves markets that have moved."""

import random

import pytest

import greekfire
from greekfire.api.pricing import pricing_of
from greekfire.core import tracing
from greekfire.core.reuse import forget_reused
from greekfire.models.market import with_spots
from greekfire.pipeline.book import value_book
from greekfire.pipeline.pricer import prepare
from greekfire.pipeline.pricing import Outdated, Watch
from greekfire.simulation.execution import Execution
from tests.engines import samples
from tests.support import MARKET, assert_near, digits, run

CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
BARRIER = {**CALL, "type": "barrier", "barrier": 98, "direction": "down", "knock": "out"}
BERMUDAN = {**CALL, "type": "american", "option": "put", "exercise": 6}
ASIAN = {**CALL, "type": "asian", "fixings": 12}
SURFACE = {**MARKET, "volatility": samples.volatility("surface", random.Random(0))}


class Counting(Execution):
    def __init__(self):
        self.paths = 0

    def map(self, backend, kernel, arguments, chunks):
        for chunk in chunks:
            self.paths += chunk.pieces * chunk.piece_size
            yield backend.run(kernel, arguments, chunk)


def book_of(contracts, market=MARKET):
    asked = {"market": market, "greeks": ["delta", "gamma"], "simulation": {"paths": 4096, "backend": "numpy"}}
    return {index: pricing_of(greekfire.PriceRequest(contract=each, **asked)) for index, each in enumerate(contracts)}


def at_spot(book, spot):
    return {index: each._replace(market=with_spots(each.market, [spot])) for index, each in book.items()}


def valued(pricer, book, execution):
    return {index: each for task in pricer.valuations(book, execution, Watch()) for index, each in task().items()}


@pytest.mark.parametrize(
    ("contracts", "market"),
    [([BERMUDAN], MARKET), ([{**CALL, "strike": 250}], MARKET), ([ASIAN], SURFACE), ([CALL, ASIAN, BERMUDAN], MARKET)],
)
def test_a_moved_spot_takes_no_pilot_no_fit_and_no_trace(contracts, market, monkeypatch):
    book = book_of(contracts, market)
    pricer, at_home, moved = prepare(book, Execution()), Counting(), Counting()
    before = valued(pricer, book, Execution())
    valued(pricer, book, at_home)
    monkeypatch.setattr(tracing, "tracing", lambda: pytest.fail("it traced"))
    after = valued(pricer, at_spot(book, 100.3), moved)
    assert moved.paths == at_home.paths
    for index, was in before.items():
        now = after[index]
        assert now.settings == was.settings
        delta = (now.figures["delta"].value + was.figures["delta"].value) / 2
        assert now.price.value - was.price.value == pytest.approx(0.3 * delta, rel=0.25)


def test_a_trade_whose_choices_do_not_hold_is_prepared_again():
    book = book_of([{**BARRIER, "knock": "in"}])
    pricer, moved = prepare(book, Execution()), at_spot(book, 97)
    assert isinstance(valued(pricer, moved, Execution())[0], Outdated)
    (result,) = (each for part in value_book(pricer, moved, Execution(), Watch()) for each in part.values())
    assert_near(result.price.estimate(0.95), run(CALL, {**MARKET, "spot": 97}).closed_form.price, max_error=0.02)


@pytest.mark.parametrize("contract", [BERMUDAN, BARRIER, {**CALL, "strike": 250}])
def test_digits_do_not_depend_on_what_was_asked_before(contract):
    def at(spot):
        return digits(run(contract, {**MARKET, "spot": spot}, ["delta"], paths=2048))

    first = at(100.07)
    forget_reused()
    for spot in (100.0, 100.11, 103.0):
        at(spot)
    assert at(100.07) == first


def test_a_barrier_between_the_spot_and_its_rounding_is_seen_from_the_true_side():
    for spot, barrier in [(100.07, 100.03), (99.93, 99.97)]:
        answer = run({**BARRIER, "barrier": barrier}, {**MARKET, "spot": spot})
        assert_near(answer.price, answer.closed_form.price, max_error=0.003)
        assert (answer.price.value > 0) == (spot > barrier)
