"""The examples in the OpenAPI schema. The tests send each."""

from typing import Any

_MARKET = {"spot": 100, "volatility": 0.2, "rate": 0.05}
_CALL = {"type": "european", "option": "call", "strike": 100, "expiry": 1}
_BARRIER = {**_CALL, "type": "barrier", "barrier": 92, "direction": "down", "knock": "out"}

PRICE: dict[str, Any] = {
    "Barrier with Greeks": {"contract": _BARRIER, "market": _MARKET, "greeks": ["delta", "gamma", "vega"]},
    "Asian to a target error": {
        "contract": {**_CALL, "type": "asian", "fixings": 12},
        "market": _MARKET,
        "simulation": {"target_std_error": 0.001},
    },
    "Dates and percentages": {
        "contract": {**_CALL, "type": "digital", "expiry": "2028-01-04"},
        "market": {"spot": 100, "volatility": "20%", "rate": "5%", "valuation_date": "2027-01-04"},
    },
    "A tenor": {"contract": {**_CALL, "expiry": "3M"}, "market": {**_MARKET, "valuation_date": "2027-01-04"}},
    "Heston": {
        "contract": _CALL,
        "market": {
            **_MARKET,
            "volatility": {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "xi": 0.5, "rho": -0.7},
        },
        "simulation": {"paths": 65536},
    },
    "Your own payoff": {
        "contract": {
            "type": "script",
            "expiry": 1,
            "variables": {"total": 0},
            "events": [
                {"at": {"count": 12}, "do": "total += spot"},
                {"at": [1], "do": "pay(max(total / 12 - 100, 0))"},
            ],
        },
        "market": _MARKET,
        "greeks": ["delta"],
    },
}

PORTFOLIO: dict[str, Any] = {
    "A call hedged with a barrier": {
        "trades": [{"id": "A", "quantity": 10, "contract": _CALL}, {"id": "B", "quantity": -10, "contract": _BARRIER}],
        "market": {"name": "ACME", **_MARKET},
        "greeks": ["delta", "vega"],
    }
}

RISK: dict[str, Any] = {
    "Groups, buckets and a crash": {
        "markets": [{"name": "ACME", **_MARKET}],
        "trades": [
            {"quantity": 10, "market": "ACME", "tags": {"desk": "flow"}, "contract": _CALL},
            {"quantity": -10, "market": "ACME", "tags": {"desk": "exotics"}, "contract": _BARRIER},
        ],
        "group_by": "desk",
        "buckets": {"times": ["3M", "1Y"], "moneyness": [0.9, 1, 1.1]},
        "scenarios": [{"name": "crash", "spot": "-20%", "volatility": {"ACME": 0.15}}],
    }
}

EXPOSURE: dict[str, Any] = {
    "A collateralised set, and its CVA": {
        "market": {"name": "ACME", **_MARKET},
        "trades": [{"quantity": 10, "contract": _CALL}, {"quantity": -5, "contract": _BARRIER}],
        "times": ["3M", "6M", "9M"],
        "collateral": {"threshold": 50, "margin_period": "14D"},
        "counterparty": {"hazard_rate": 0.02},
        "greeks": ["delta"],
        "simulation": {"paths": 16384},
    }
}

SOLVE: dict[str, Any] = {
    "An implied volatility": {"contract": _CALL, "market": _MARKET, "solve_for": "market.volatility", "target": 12}
}

BOOK = """\
id,quantity,type,option,strike,expiry,name,spot,volatility,rate
A,10,european,call,100,1,ACME,100,20%,5%
B,-5,digital,put,95,0.5,ACME,100,22%,5%
"""

CHAIN = """\
ACME,Last: 100.00
Date: 2027-01-04
Expiration,Call Bid,Call Ask,Strike,Put Bid,Put Ask
2027-06-18,13.00,13.12,90,2.09,2.15
2027-06-18,9.21,9.31,95,3.20,3.26
2027-06-18,5.94,6.02,100,4.83,4.90
2027-06-18,3.37,3.43,105,7.16,7.24
2027-06-18,1.64,1.69,110,10.32,10.42
"""

_SMILES = {"3M": (0.262, 0.203, 0.164), "1Y": (0.237, 0.206, 0.182)}
CALIBRATION: dict[str, Any] = {
    "A surface from bids and asks": {
        "market": {"spot": 100, "valuation_date": "2027-01-04"},
        "quotes": [
            {"expiry": "2027-06-18", "strike": strike, "option": option, "bid": bid, "ask": ask}
            for strike, option, bid, ask in (
                (90, "call", 13.00, 13.12),
                (90, "put", 2.09, 2.15),
                (100, "call", 5.94, 6.02),
                (100, "put", 4.83, 4.90),
                (110, "call", 1.64, 1.69),
                (110, "put", 10.32, 10.42),
            )
        ],
    },
    "Heston from volatilities": {
        "market": {"spot": 100, "rate": 0.04},
        "quotes": [
            {"expiry": expiry, "strike": strike, "volatility": volatility}
            for expiry, smile in _SMILES.items()
            for strike, volatility in zip((90, 100, 110), smile, strict=True)
        ],
        "model": "heston",
    },
    "FX by delta": {
        "market": {"spot": 1.1, "rate": 0.05, "dividend_yield": 0.035},
        "delta_quotes": [
            {"expiry": "1M", "atm": 0.07, "rr25": -0.002, "bf25": 0.0015},
            {"expiry": "1Y", "atm": 0.075, "rr25": -0.007, "bf25": 0.0035},
        ],
        "conventions": {"delta": "spot", "butterfly": "market"},
    },
}
