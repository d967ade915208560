"""Prints examples/chain.csv: a made-up index's option chain, with a row for each strike as exchanges publish them."""

import datetime
import math
from statistics import NormalDist

TODAY = datetime.date(2027, 1, 4)
EXPIRIES = ["2027-02-19", "2027-03-19", "2027-06-18", "2027-09-17", "2027-12-17"]
SPOT = 100.0
RATE = 0.04
YIELD = 0.015


def volatility(log_moneyness: float, years: float) -> float:
    """An SSVI surface: 20% at the money, and higher for low strikes."""
    variance = 0.2**2 * years
    x = 0.8 * log_moneyness / math.sqrt(variance)
    rho = -0.6
    return math.sqrt(variance / 2 * (1 + rho * x + math.sqrt((x + rho) ** 2 + 1 - rho**2)) / years)


def price(sign: int, strike: float, years: float) -> float:
    """Black and Scholes's, of a call (1) or a put (-1)."""
    forward = SPOT * math.exp((RATE - YIELD) * years)
    deviation = volatility(math.log(strike / forward), years) * math.sqrt(years)
    d1 = math.log(forward / strike) / deviation + deviation / 2
    cdf = NormalDist().cdf
    return sign * math.exp(-RATE * years) * (forward * cdf(sign * d1) - strike * cdf(sign * (d1 - deviation)))


def bid_and_ask(value: float) -> str:
    half_spread = 0.02 + 0.003 * value
    return f"{max(value - half_spread, 0):.2f},{value + half_spread:.2f}"


if __name__ == "__main__":
    print(f"ACME INDEX (made-up quotes),Last: {SPOT:.2f}")
    print(f"Date: {TODAY}")
    print("Expiration,Call Bid,Call Ask,Strike,Put Bid,Put Ask")
    for expiry in EXPIRIES:
        years = (datetime.date.fromisoformat(expiry) - TODAY).days / 365
        for strike in range(75, 130, 5):
            print(f"{expiry},{bid_and_ask(price(1, strike, years))},{strike},{bid_and_ask(price(-1, strike, years))}")
