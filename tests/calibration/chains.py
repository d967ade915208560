"""Chains with known answers, and the steps of a calibration that come before any model."""

import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql

import greekfire
from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, chain_of
from greekfire.calibration.forwards import ForwardFit
from greekfire.calibration.screening import screen
from greekfire.models.market import Market

TODAY = ql.Date(2, 1, 2025)


def curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def black_quotes(expiry, forward, rate, strikes=range(80, 125, 5), volatility=0.25, half_spread=None):
    quotes = []
    for strike in strikes:
        for option, kind in (("call", ql.Option.Call), ("put", ql.Option.Put)):
            price = ql.blackFormula(kind, strike, forward, volatility * expiry**0.5, math.exp(-rate * expiry))
            spread = (
                {"bid": max(price - half_spread, 0), "ask": price + half_spread} if half_spread else {"price": price}
            )
            quotes.append({"expiry": expiry, "strike": strike, "option": option, **spread})
    return quotes


class Prepared(NamedTuple):
    carry: Carry
    chain: Chain
    volatilities: np.ndarray
    codes: list

    @property
    def reasons(self):
        return [reason and reason.partition(":")[0] for reason in self.chain.reasons]


def prepared(market, quotes, exercise="european"):
    request = greekfire.CalibrationRequest(market=market, quotes=quotes)
    chain = chain_of(request.quotes)
    fit = ForwardFit(chain, request.market, exercise == "american", lambda: None, spot_may_move=False)
    carry = fit.complete(Carry(Market(**market, volatility=0)))
    implied = screen(chain, carry, exercise == "american", lambda: None)
    return Prepared(carry, chain, implied.middles, [notice.code for notice in fit.notices])
