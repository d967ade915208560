"""Completes a market's rate and yield from the calls and puts that share a strike."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from greekfire.calibration.american import EarlyExercise
from greekfire.calibration.carry import Carry, CurveName
from greekfire.calibration.chain import Chain, Pairs, runs
from greekfire.calibration.inputs import KnownMarket
from greekfire.calibration.parity import Forward, Line, lines_of, nearness, reliable_forwards
from greekfire.calibration.rates import zero_rates
from greekfire.core.black import Array
from greekfire.core.estimates import Notice

_TIDY_DECIMALS = 6
_UNCERTAIN_RATE = 0.01
_USUAL_RATES = (-0.02, 0.12)
_USUAL_SHORT_RATES = (-0.01, 0.08)
_SHORT_CHAIN = 0.25  # years
_NOISY_PRICES = 2e-4  # Of the spot.
_SPOT_GAP = 0.005  # A first forward this far from the trend of the others is remarked on,
_YIELD_GAP = 0.15  # if it also takes this much more yield than they do.
_SOON = 15 / 365  # Before a first expiry this near,
_THETA_YIELD_GAP = 0.03  # this much more yield is seldom a dividend, and is enough to mislead theta.
_SPOT_DIGITS = 7
_AMERICAN_PAIRS = 8
_AMERICAN_RATES = (-0.01, 0.015, 0.035, 0.06, 0.1, 0.2, 0.5)
_AMERICAN_RATE_EXPIRIES = 4


class _SpotGap(NamedTuple):
    """The gap between the spot, and where the first forward and the trend of the later ones put it."""

    implied_spot: float
    log_ratio: float
    first_expiry: float
    misleads_theta: bool


class ForwardFit:
    """What was sent is kept. The forwards set the yield; or the rate, if only the yield was sent.

    A spot that was only read from a file may move: an index closes before its options do.
    """

    def __init__(
        self, chain: Chain, known: KnownMarket, is_american: bool, checkpoint: Callable[[], None], spot_may_move: bool
    ) -> None:
        self._spot_may_move = spot_may_move
        self._chain = chain
        self._known = known
        self._is_american = is_american
        self._checkpoint = checkpoint
        self._free: CurveName | None = next((name for name in ("dividend_yield", "rate") if not known.has(name)), None)
        if known.future:  # No curve moves its forward.
            self._free = None
        self._forwards: dict[float, Forward] = {}
        # Six decimals are tidy and finer than any market's prices, but computed prices deserve more.
        self._decimals = _TIDY_DECIMALS if chain.rounding > 1e-8 * known.underlyings[0].spot else 13
        self.notices: list[Notice] = []

    def complete(self, carry: Carry) -> Carry:
        """Also widens the noise of prices that have no spread, and leaves out expiries whose forward it cannot give."""
        pairs = self._chain.pairs()
        if not len(pairs.calls):
            self._warn_of_no_pairs()
            return carry
        if not self._known.has("rate") and (self._known.future or not self._known.has("dividend_yield")):
            carry = self._with_american_rate(carry, pairs) if self._is_american else self._with_rate(carry, pairs)
        chosen, tolerance = (self._nearest(pairs), 5e-6) if self._is_american else (pairs, 1e-13)
        carry = self._with_forwards(carry, chosen, tolerance)
        if self._spot_may_move and self._free and self._forwards and (gap := self._spot_gap(carry)).misleads_theta:
            carry = self._with_forwards(self._with_spot(carry, self._free, gap), chosen, tolerance)
        if self._forwards:
            self._allow_for_scatter(carry)
            self._check(carry)
        if not self._known.has("rate"):
            self._check_rate(carry, float(self._chain.expiries[pairs.calls].max()))
        if not self._is_american:
            self._check_exercise(carry, pairs)
        return carry

    def _with_forwards(self, carry: Carry, pairs: Pairs, tolerance: float, rounds: int = 20) -> Carry:
        """It takes rounds if the premiums or the discount factors depend on the curve that is being found."""
        for _ in range(rounds):
            self._checkpoint()
            self._forwards = reliable_forwards(self._lines(carry, pairs), carry)
            if self._free is None or not self._forwards:
                break
            times, forwards = self._times_and_forwards()
            earlier = carry.forward(times)
            carry = carry.with_forwards(self._free, times, forwards, self._decimals)
            is_final = self._free == "dividend_yield" and not self._is_american
            if is_final or np.allclose(carry.forward(times), earlier, rtol=tolerance, atol=0):
                break
        return carry

    def _times_and_forwards(self) -> tuple[Array, Array]:
        return np.array(list(self._forwards)), np.array([forward.value for forward in self._forwards.values()])

    def _lines(self, carry: Carry, pairs: Pairs) -> list[Line]:
        if self._is_american:
            remove_premiums(self._chain, carry, pairs, self._checkpoint)
        return lines_of(self._chain, pairs)

    def _nearest(self, pairs: Pairs) -> Pairs:
        """Near the money the premiums are small, and so are the errors of their model."""
        near = nearness(self._chain, pairs)
        expiries = runs(self._chain.expiries[pairs.calls])
        return pairs.subset(
            np.sort(np.concatenate([run[np.argsort(-near[run])[:_AMERICAN_PAIRS]] for run in expiries]))
        )

    def _with_rate(self, carry: Carry, pairs: Pairs) -> Carry:
        times, rates, errors = zero_rates(lines_of(self._chain, pairs))
        if not len(times):
            self._warn("rate_uncertain", "No expiry has a call and a put at two strikes, so the rate is 0. Send it.")
            return carry
        if errors[-1] > _UNCERTAIN_RATE:
            self._warn(
                "rate_uncertain", f"The quotes give the rate only as {rates[-1]:.2%} ± {errors[-1]:.2%}. Send it."
            )
        return carry.with_curve("rate", times, rates, _TIDY_DECIMALS if errors[-1] > 1e-6 else self._decimals)

    def _with_american_rate(self, carry: Carry, pairs: Pairs) -> Carry:
        """Early exercise bends the line of parity and hides its slope. The rate is the flat one that straightens it."""
        pairs = self._nearest(pairs)
        longest = runs(self._chain.expiries[pairs.calls])[-_AMERICAN_RATE_EXPIRIES:]
        pairs = pairs.subset(np.concatenate(longest))

        def with_rate(rate: float) -> Carry:
            trial = carry.with_curve("rate", np.ones(1), np.array([rate]), decimals=4)
            # The last trial's forwards are a good start.
            return trial.with_forwards("dividend_yield", *self._times_and_forwards()) if self._forwards else trial

        def misfit(rate: float) -> float:
            trial = self._with_forwards(with_rate(rate), pairs, tolerance=2e-4, rounds=4)
            return sum(_distance_from_parity(line, trial) for line in lines_of(self._chain, pairs))

        rate = 0.0
        if any(len(run) > 1 for run in longest):
            best = int(np.argmin([misfit(rate) for rate in _AMERICAN_RATES]))
            around = _AMERICAN_RATES[max(best - 1, 0) : best + 2]
            rate = float(optimize.minimize_scalar(misfit, bounds=(around[0], around[-1]), options={"xatol": 3e-4}).x)
        self._warn("rate_uncertain", f"American options say little about the rate, taken here as {rate:.2%}. Send it.")
        return with_rate(rate)

    def _allow_for_scatter(self, carry: Carry) -> None:
        """Prices without spreads are as noisy as they scatter about parity."""
        chain = self._chain
        scatters = [each.scatter for each in self._forwards.values() if not each.has_spreads and each.pairs > 1]
        typical = float(np.median(scatters)) if scatters else 0.0
        if typical > max(_NOISY_PRICES * carry.spot, 4 * chain.rounding):
            self._warn(
                "noisy_prices",
                f"The prices miss put-call parity by about {typical:.2g}, as trades made at different times do. "
                "The forwards and volatilities are as rough. Send bids and asks.",
            )
        for rows in chain.by_expiry(chain.is_priced & np.isnan(chain.half_spreads)):
            if forward := self._forwards.get(chain.expiries[rows[0]]):
                chain.noise[rows] = np.maximum(chain.noise[rows], forward.scatter if forward.pairs > 1 else typical)

    def _check_rate(self, carry: Carry, longest: float) -> None:
        """Over days, a tick in the slope of parity or a lag in the spot is worth several points of rate."""
        rate = -float(np.log(carry.discount(np.array([longest]))[0])) / longest
        lowest, highest = _USUAL_RATES if longest > _SHORT_CHAIN else _USUAL_SHORT_RATES
        if not lowest <= rate <= highest and not any(notice.code == "rate_uncertain" for notice in self.notices):
            self._warn(
                "rate_implausible",
                f"The quotes, of up to {365 * longest:.0f} days, give a rate of {rate:.2%}, which few currencies pay. "
                "Later forwards, discounting and rho all rest on it. Send rate.",
            )

    def _check_exercise(self, carry: Carry, pairs: Pairs) -> None:
        """Deep in the money, a European put is worth less than exercise would pay, and an American one never is."""
        chain = self._chain
        expiries = chain.expiries[pairs.puts]
        strikes = chain.strikes[pairs.puts]
        noise = chain.noise[pairs.calls] + chain.noise[pairs.puts]
        european = chain.prices[pairs.calls] + carry.discount(expiries) * (strikes - carry.forward(expiries))
        is_telling = european + 2 * noise < strikes - carry.spot
        holds_up = (chain.prices[pairs.puts] + noise >= strikes - carry.spot)[is_telling]
        if len(holds_up) >= 5 and holds_up.mean() > 0.7:
            self._warn(
                "looks_american",
                "The deep puts cost at least what exercise would pay, as American options do. "
                "If they are American, send exercise as american: the rate, forwards and volatilities depend on it.",
            )

    def _check(self, carry: Carry) -> None:
        times, forwards = self._times_and_forwards()
        gaps = np.abs(carry.forward(times) - forwards)
        room = np.array([forward.room for forward in self._forwards.values()])
        missed = gaps > 2 * room + (1e-4 if self._is_american else 1e-6) * forwards * np.maximum(times, 1)
        worst = int(np.argmax(np.where(missed, gaps, 0)))
        example = f"Put-call parity gives a forward of {forwards[worst]:.6g} at {times[worst]:.4g} years"
        if missed.any() and self._free is None:
            self._warn(
                "forward_mismatch",
                f"{example}, and the market that was sent gives {carry.forward(times)[worst]:.6g}. "
                "Leave out dividend_yield to take the forwards from the quotes.",
            )
        elif missed.any():
            reason = f"forward out of reach: no {self._free} within the limits leads to it from the spot"
            self._chain.leave_out(np.isin(self._chain.expiries, times[missed]), reason)
            self._warn(
                "spot_mismatch",
                f"{example}, which is out of reach of the spot, {carry.spot:.6g}; so that expiry is left out. "
                "Send the spot at the time of the quotes.",
            )
        elif self._free:
            self._check_spot(carry)

    def _spot_gap(self, carry: Carry) -> _SpotGap:
        times, forwards = self._times_and_forwards()
        dividends = carry.forward_before_dividends(times) - carry.forward(times)
        growth = np.log((forwards + dividends) / carry.spot)
        trend = (growth[-1] - growth[0]) / (times[-1] - times[0]) if len(times) > 1 else 0.0
        gap = float(growth[0] - trend * times[0])
        misleads_theta = len(times) > 1 and times[0] < _SOON and abs(gap) > _THETA_YIELD_GAP * times[0]
        return _SpotGap(carry.spot * float(np.exp(gap)), gap, float(times[0]), bool(misleads_theta))

    def _with_spot(self, carry: Carry, free: CurveName, gap: _SpotGap) -> Carry:
        spot = float(f"{gap.implied_spot:.{_SPOT_DIGITS}g}")
        self._warn(
            "spot_moved",
            f"The file's spot is {carry.spot:.7g}, but its options' first forwards imply {spot:.7g}, which is taken. "
            f"Otherwise {free} would make up the gap in the first days, and distort theta. Send spot to keep your "
            "own, and any cash dividend due before the first expiry.",
        )
        moved = Carry(carry.market.model_copy(update={"spot": spot}))
        return moved.with_forwards(free, *self._times_and_forwards(), self._decimals)

    def _check_spot(self, carry: Carry) -> None:
        gap = self._spot_gap(carry)
        if gap.misleads_theta or abs(gap.log_ratio) > max(_SPOT_GAP, _YIELD_GAP * gap.first_expiry):
            self._warn(
                "spot_mismatch",
                f"The quotes suit a spot near {gap.implied_spot:.6g}, not {carry.spot:.6g}, so {self._free} "
                "makes up the gap before the first expiry. That moves every theta by about "
                f"{-gap.log_ratio / gap.first_expiry:.1%} of the spot times delta. Send the spot at the time of the "
                "quotes, or the dividend that explains it.",
            )

    def _warn_of_no_pairs(self) -> None:
        missing = " and ".join(name for name in ("rate", "dividend_yield") if not self._known.has(name))
        if missing and (self._chain.used & self._chain.is_priced).any():
            message = (
                f"No strike has both a call and a put, so parity gives no forward. Send {missing}, taken here as 0."
            )
            self._warn("forward_assumed", message)

    def _warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))


def remove_premiums(chain: Chain, carry: Carry, pairs: Pairs, checkpoint: Callable[[], None]) -> None:
    """Both of a pair are taken at the volatility of the one out of the money, whose price tells it better."""
    call_is_out = chain.strikes[pairs.calls] >= carry.forward(chain.expiries[pairs.calls])
    outside = np.where(call_is_out, pairs.calls, pairs.puts)
    inside = np.where(call_is_out, pairs.puts, pairs.calls)
    exercise = EarlyExercise(chain, carry, checkpoint)
    volatilities, premiums = exercise.implied(outside)
    chain.premiums[outside] = np.nan_to_num(premiums)
    chain.premiums[inside] = exercise.at_volatilities(inside, volatilities)


def _distance_from_parity(line: Line, carry: Carry) -> float:
    expiry = np.array([line.expiry])
    residuals = line.differences - carry.discount(expiry) * (carry.forward(expiry) - line.strikes)
    return float(np.log1p((residuals / line.noise) ** 2).sum())
