import random

import numpy as np
import pytest

import greekfire
from greekfire.api.book.pricing import price_portfolio
from greekfire.kernel.code import instructions
from greekfire.simulation.execution import Execution
from tests.pipeline import samples
from tests.support import MARKET, assert_near, estimates

HESTON = {**MARKET, "volatility": {"type": "heston", "v0": 0.04, "kappa": 2, "theta": 0.05, "xi": 0.5, "rho": -0.6}}
CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
BARRIER = {**CALL, "type": "barrier", "barrier": 80, "direction": "down", "knock": "out"}


def book(contracts, market, greeks=(), execution=None, **simulation):
    trades = [each if "contract" in each else {"contract": each} for each in contracts]
    simulation = {"paths": 1024, "backend": "cpu", "seed": 1, **simulation}
    request = greekfire.PortfolioRequest(trades=trades, market=market, greeks=greeks, simulation=simulation)
    return price_portfolio(request, execution)


class Recording(Execution):
    def __init__(self):
        self.kernels, self.runs, self.cells = {}, 0, 0

    def map(self, backend, kernel, arguments, chunks):
        self.kernels[kernel.key] = kernel
        self.runs += 1
        self.cells = max(self.cells, arguments.scratch_cells)
        return super().map(backend, kernel, arguments, chunks)


@pytest.mark.parametrize("model", samples.MODELS)
def test_each_trades_echo_gives_its_figures_again(model, caplog):
    draw = random.Random(model)
    market, greeks = samples.market(model, draw), ["delta", *draw.sample(["gamma", "vega", "theta", "rho"], 1)]
    products = ["european", *draw.sample(samples.PRODUCTS[1:], 4)]
    contracts = [samples.contract(each, model, draw, draw, draw.choice([0.75, 1])) for each in products * 2]
    answer = book(contracts, market, greeks, paths=256, generator=draw.choice(["auto", "auto", "philox"]))
    assert not caplog.records
    for contract, trade in draw.sample(list(zip(contracts, answer.trades, strict=True)), 4):
        echo = trade.result.simulation.model_dump(mode="json")
        alone = greekfire.price(contract=contract, market=market, greeks=greeks, simulation=echo)
        for name, estimate in estimates(alone).items():
            shared = estimates(trade.result)[name]
            assert shared.value == pytest.approx(estimate.value, rel=1e-8, abs=1e-5 * estimate.std_error), (name, echo)
            assert shared.std_error == pytest.approx(estimate.std_error, rel=1e-4, abs=1e-12), (name, echo)


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
def test_trades_of_several_expiries_share_one_timeline_and_are_right(backend):
    contracts = [{**CALL, "type": kind, "expiry": years} for kind in ("european", "digital") for years in (0.9, 1.3, 2)]
    recording = Recording()
    answer = book(contracts, HESTON, ["delta", "gamma", "vega"], recording, paths=1 << 14, backend=backend)
    assert len({trade.result.simulation.steps for trade in answer.trades}) == 1
    assert answer.trades[0].result.simulation.extra_dates == (1.3, 2)
    assert recording.runs <= 4  # the pilot, and the three timelines of a bias correction
    for trade in answer.trades:
        truth = {"price": trade.result.closed_form.price, **trade.result.closed_form.greeks}
        for name, estimate in estimates(trade.result).items():
            size = truth["price"] * {"price": 1, "delta": 0.05, "gamma": 0.003, "vega": 5}[name]
            assert_near(estimate, truth[name], max_error=0.02 * size, tolerance=2e-3 * size, name=name)


def test_a_kernel_follows_the_shapes_and_not_the_length():
    def kernels(count):
        kinds = [CALL, {**CALL, "type": "digital"}, BARRIER]
        contracts = [{**kinds[k % 3], "strike": 90 + k / 50, "expiry": (1 + k % 4) / 4} for k in range(count)]
        recording = Recording()
        assert book(contracts, MARKET, ["delta"], recording, paths=64).total.left_out == 0
        return sorted(len(list(instructions(kernel.body))) for kernel in recording.kernels.values())

    assert kernels(1200) == kernels(12)
    assert len(kernels(12)) == 1


def test_what_a_path_keeps_follows_the_dates_and_not_the_steps():
    def cells(steps):
        contracts = [{**CALL, "type": "asian", "fixings": 4, "strike": strike} for strike in (95, 105)]
        settings = {"paths": 64, "steps": steps, "generator": "philox", "bias_correction": "richardson"}
        book(contracts, HESTON, execution=(recording := Recording()), **settings)
        return recording.cells

    assert 0 < cells(40) == cells(400) < 40


def test_the_totals_error_counts_the_covariance():
    """A calendar spread's legs largely cancel. The spread of the totals over seeds is the truth."""
    trades = [{"contract": {**CALL, "expiry": 1.1}}, {"contract": CALL, "quantity": -1}]
    answers = [book(trades, HESTON, generator="philox", variance_reduction=[], seed=seed) for seed in range(60)]
    errors = [answer.total.price.std_error for answer in answers]
    assert np.std([answer.total.price.value for answer in answers], ddof=1) == pytest.approx(np.mean(errors), rel=0.3)
    assert np.mean(errors) < 0.5 * answers[0].trades[0].result.price.std_error


def test_a_far_tail_gets_paths_of_its_own():
    answer = book([CALL, {**CALL, "strike": 400}], MARKET, paths=1 << 14)
    near, far = (trade.result for trade in answer.trades)
    assert (near.simulation.variance_reduction, far.simulation.variance_reduction) == ((), ("importance",))
    assert_near(far.price, far.closed_form.price, max_error=0.01 * far.closed_form.price)


def test_a_trade_that_fails_in_a_shared_run_fails_alone():
    def script(floor):
        return {"type": "script", "expiry": 1, "events": [{"at": [1], "do": f"pay(log(spot - {floor}))"}]}

    first, second = book([script(0.5), script(150)], MARKET).trades
    assert first.result.price.value == pytest.approx(4.6 * np.exp(-0.05), abs=0.02)
    assert "NaN" in second.error[0]["msg"]


def test_the_echoed_dates_stay_few():
    contracts = [{**CALL, "expiry": 1 + day / 365} for day in range(150)]
    answer = book(contracts, HESTON, paths=64)
    assert 2 < max(len(trade.result.simulation.extra_dates or ()) for trade in answer.trades) <= 65


def test_extra_dates_leave_an_exact_price_alone():
    answer = greekfire.price(
        contract=BARRIER,
        market=MARKET,
        greeks=["delta", "theta"],
        simulation={"extra_dates": [0.3, "18M"], "paths": 1 << 16},
    )
    assert answer.simulation.extra_dates == (0.3, 1.5)
    truth = {"price": answer.closed_form.price, **answer.closed_form.greeks}
    for name, estimate in estimates(answer).items():
        assert_near(estimate, truth[name], max_error=2e-3 * abs(truth[name]), name=name)
