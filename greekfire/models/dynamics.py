"""A market lowered onto a timeline: the law of every asset's next step."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import NamedTuple

from greekfire.core.params import Lowered
from greekfire.core.scenarios import Shifts
from greekfire.core.settings import Scheme
from greekfire.kernel.functions import at_least, exp, maximum, sqrt
from greekfire.kernel.value import Operand, Value, lift
from greekfire.models.coordinates import Coordinate, LogSpot
from greekfire.models.correlation import Correlation
from greekfire.models.dividend_process import DividendProcess
from greekfire.models.jumps import JumpProcess
from greekfire.models.law import Diffusion, Law, StepStart, lognormal_law
from greekfire.models.numeraire import CURVE, Numeraire, RateState, RateStep
from greekfire.models.rates import Accrual, Clock, DiscountCurve, PaymentTimes

Factors = tuple[tuple[Value, ...], ...]  # for each asset, its diffusion's own


class Step(NamedTuple):
    laws: tuple[Law, ...]
    factors: Factors  # after the step
    log_weight: Value
    rates: RateStep


KnownSteps = Mapping[int, tuple[Law, tuple[Value, ...]]]  # by asset: its law, and its factors after the step


class AssetProcess(Lowered):
    spot: Value
    reference: Value  # The coordinate is relative to it. It stays put when a sensitivity bumps the spot.
    carry: Accrual  # its own rate, less its yield
    follows_rate: bool
    quanto_drag: Value | None  # or, with an `exchange_rate`, its correlation with that asset
    diffusion: Diffusion
    jumps: JumpProcess | None
    dividends: DividendProcess | None
    exchange_rate: int | None = None


class Dynamics(Lowered):
    """A path's state is a coordinate for each asset, its diffusion's factors, and the numeraire's state."""

    clock: Clock
    rate: Accrual  # that payments are discounted at
    discounting: DiscountCurve
    discount_spread: DiscountCurve  # the part of that which is no part of the rate
    assets: tuple[AssetProcess, ...]
    correlation: Correlation  # of the laws' noises
    scheme: Scheme
    coordinate: Coordinate
    is_noiseless: bool
    shifts: Shifts = Shifts()
    follows: int | None = None  # for a control's twin of one asset of another market: that asset's number
    payments: PaymentTimes | None = None
    numeraire: Numeraire = CURVE
    whole_correlation: Correlation | None = None  # the spots' own, where the rate takes a part of their noises

    @property
    def asset_numbers(self) -> Sequence[int]:
        """As Greeks name them."""
        return range(len(self.assets)) if self.follows is None else (self.follows,)

    @property
    def references(self) -> list[Value]:
        return [asset.reference for asset in self.assets]

    @property
    def factors(self) -> int:
        """The normals that a step takes."""
        by_asset = (1 + each.diffusion.normals + (each.jumps.normals if each.jumps else 0) for each in self.assets)
        return sum(by_asset) + self.numeraire.normals

    @property
    def typical_volatility(self) -> float:
        return max(self.numeraire.typical, *(asset.diffusion.typical for asset in self.assets))

    @property
    def has_density(self) -> bool:
        each_has = all(asset.diffusion.has_density for asset in self.assets)
        return each_has and self._noises_have_density and not self.is_noiseless

    @property
    def _noises_have_density(self) -> bool:
        return self.correlation.has_density and self.numeraire.leaves_noise

    @property
    def has_lognormal_steps(self) -> bool:
        """Given the variances and the counts of jumps, with a density, and alike from any spot."""
        each_has = all(each.diffusion.has_density or each.diffusion.has_own_noise for each in self.assets)
        is_plain = self.coordinate.is_log and self.ignores_spot and not self.is_noiseless
        return each_has and is_plain and self._noises_have_density

    @property
    def ignores_spot(self) -> bool:
        return all(asset.diffusion.ignores_spot for asset in self.assets)

    @property
    def noise_adds_up(self) -> bool:
        """That of several steps makes one Gaussian, which has a deviation even if some steps have none."""
        has_noise = self.assets[0].diffusion.has_final_noise and self.numeraire.leaves_noise
        return self.coordinate.is_log and self.ignores_spot and has_noise

    @property
    def variance_can_vanish(self) -> bool:
        return any(asset.diffusion.variance_can_vanish for asset in self.assets)

    @property
    def is_flat(self) -> bool:
        return self.rate.is_flat and all(each.carry.is_flat and each.diffusion.is_flat for each in self.assets)

    @property
    def has_jumps(self) -> bool:
        return any(asset.jumps for asset in self.assets)

    @property
    def has_dividends(self) -> bool:
        return any(asset.dividends for asset in self.assets)

    @property
    def ends_steps_abruptly(self) -> bool:
        return any(asset.dividends or (asset.jumps and asset.jumps.are_separate) for asset in self.assets)

    def without_noise(self) -> "Dynamics":
        """Every asset follows its forward."""
        assets = tuple(replace(asset, jumps=None) for asset in self.assets)
        return replace(self, assets=assets, coordinate=LogSpot(), is_noiseless=True, numeraire=CURVE)

    def assets_as_in(self, unbumped: "Dynamics") -> list[int]:
        """If these are those dynamics with bumps: the assets that take the same paths in both."""
        others = [field.name for field in fields(self) if field.name != "shifts"]
        is_alike = all(getattr(self, name) is getattr(unbumped, name) for name in others)
        if not (is_alike and self.shifts.bumps) or unbumped.shifts.bumps:
            return []
        is_alone = [self.shifts.leaves_alone(number) for number in self.asset_numbers]
        rates = [k if asset.exchange_rate is None else asset.exchange_rate for k, asset in enumerate(self.assets)]
        return [k for k, rate in enumerate(rates) if is_alone[k] and is_alone[rate]]

    def start(self) -> tuple[tuple[Value, ...], Factors]:
        coordinates, factors = [], []
        for number, asset in zip(self.asset_numbers, self.assets, strict=True):
            coordinates.append(self.coordinate.of((asset.spot + self.shifts("spot", number)) / asset.reference))
            factors.append(asset.diffusion.start(self.shifts("volatility", number)))
        return tuple(coordinates), tuple(factors)

    def noise_of(self, asset: int, normals: Sequence[Value]) -> Value:
        """From a step's normals: a standard one that moves with the asset's spot."""
        count = len(self.assets)
        return self.numeraire.whole_noise(asset, self.correlation.correlate(normals[:count])[asset], normals[count:])

    def spots(self, coordinates: Sequence[Value]) -> list[Value]:
        return [asset.reference * self.coordinate.ratio(x) for asset, x in zip(self.assets, coordinates, strict=True)]

    def length(self, index: Value) -> Value:
        return self.clock.lengths[index] - self._elapsed(index)

    def interest(self, index: Value) -> Value:
        """The rate's integral over a step, or over as long a time at the payment of what the step fixes."""
        if self.payments:
            return (self.discounting.forwards[self.payments.spans[index + 1]] + self.shifts("rate")) * self.length(
                index
            )
        return self.rate.over(index, self._elapsed(index)) + self.shifts("rate") * self.length(index)

    def paying_at(self, payments: PaymentTimes | None) -> "Dynamics":
        """As one contract sees it, whose payments follow their fixings."""
        return replace(self, payments=payments) if payments else self

    def now(self, index: Value) -> Value:
        """When a step ends. Before the first date, that slides as today moves."""
        return self.clock.ends[index] + self.shifts("today") * (1.0 - self.clock.losses_so_far[index])

    def discount(self, index: Value, rates: RateState) -> Value:
        """A path's discount factor to the end of a step, or to the payment of what is fixed then."""
        return self.curve_discount(index) * self.off_curve(index + 1, self.clock.ends[index], rates)

    def curve_discount(self, index: Value) -> Value:
        """The same by today's curve, which is its mean."""
        if self.payments:
            return self.discount_to_payment(self.payments, index + 1, 1.0 - self.clock.losses_so_far[index])
        elapsed = self.shifts("today") * self.clock.losses_so_far[index]
        return self._discount(self.discounting.by_step_end[index], self.clock.ends[index], elapsed)

    def off_curve(self, node: Value, time: Value, rates: RateState) -> Value:
        """The ratio of those two, at one of the timeline's times and its index."""
        lag = self.payments.times[node] - time if self.payments else 0.0
        return self.numeraire.off_curve(rates, lag)

    def discount_today(self) -> Value:
        """To the payment of what is fixed today."""
        return self.discount_to_payment(self.payments, lift(0, "integer"), 1.0) if self.payments else lift(1.0)

    def discount_to_payment(self, payments: PaymentTimes, index: Value, slide: Operand) -> Value:
        """By today's curve. A fixing time that slides with today takes its payment along."""
        time = payments.times[index] + slide * self.shifts("today")
        return self._discount(self.discounting.until_within(payments.spans[index], time), time, self.shifts("today"))

    def discount_to(self, time: Value, now: Value, rates: RateState) -> Value:
        """The worth today of a unit paid at a time, for a path that has these rates `now`."""
        by_curve = self._discount(self.discounting.until(time), time, self.shifts("today"))
        return by_curve * self.numeraire.off_curve(rates, time - now)

    def bond(self, maturity: Value, now: Value, rates: RateState) -> Value:
        """The same in the money of `now`: a zero-coupon bond on the path."""
        return self.discount_to(maturity, now, rates) / self.discount_to(now, now, rates)

    def zero_rate(self, tenor: Value, now: Value, rates: RateState) -> Value:
        """On the path, continuously compounded from `now`. It has no part of the discount spread."""
        spread = self.discount_spread.between(now, now + tenor)
        interest = self.discounting.between(now, now + tenor) - spread + self.numeraire.promised(rates, tenor)
        return interest / tenor + self.shifts("rate")

    def step(
        self,
        index: Value,
        coordinates: Sequence[Value],
        factors: Factors,
        rates: RateState,
        normals: Sequence[Value],
        correction: Operand,
        known: KnownSteps | None = None,
    ) -> Step:
        """`correction` is added to each asset's growth. The steps that are `known` need not be traced again."""
        length, elapsed = self.length(index), self._elapsed(index)
        noises = self.correlation.correlate(normals[: len(self.assets)])
        unused = iter(normals[len(self.assets) :])
        rate_step = self.numeraire.step(rates, length, [next(unused) for _ in range(self.numeraire.normals)])
        diffusions, following, jump_normals = [], [], []
        # Jumps also add to the weight.
        known = {k: each for k, each in (known or {}).items() if not self.assets[k].jumps}
        for k, (asset, spot) in enumerate(zip(self.assets, self.spots(coordinates), strict=True)):
            own = [next(unused) for _ in range(asset.diffusion.normals)]
            jump_normals.append([next(unused) for _ in range(asset.jumps.normals if asset.jumps else 0)])
            if k in known:
                law, state = known[k]
            elif self.is_noiseless:
                law, state = lognormal_law(lift(0.0), lift(0.0), noises[k]), factors[k]
            else:
                log_spot, number = self.coordinate.log_ratio(coordinates[k]), self.asset_numbers[k]
                start = StepStart(
                    index, length, elapsed, spot, log_spot, factors[k], noises[k], own, self.shifts, number
                )
                law, state = asset.diffusion.step(start._replace(follows_rate=asset.follows_rate))
            diffusions.append(law)
            following.append(state)
        laws, log_weight = list(diffusions), lift(0.0)
        for k, asset in enumerate(self.assets):
            if k in known:
                continue
            law, carry = self.numeraire.given(rate_step, k, diffusions[k]), self._carry(k, index, diffusions)
            carry = carry + correction + (rate_step.interest if asset.follows_rate else 0.0)
            law = law._replace(growth=carry + law.growth, drift=carry + law.drift)
            if asset.jumps:
                law, likelier = asset.jumps.add(law, index, length, elapsed, jump_normals[k])
                log_weight += likelier
            laws[k] = asset.dividends.add(law, index) if asset.dividends else law
        return Step(tuple(laws), tuple(following), log_weight, rate_step)

    def _carry(self, asset: int, index: Value, laws: Sequence[Law]) -> Value:
        """The growth of an asset's log forward over a step."""
        process, length = self.assets[asset], self.length(index)
        carry = process.carry.over(index, self._elapsed(index))
        if process.follows_rate:
            carry += self.shifts("rate") * length
        if process.quanto_drag is None:
            return carry
        fx, number = process.exchange_rate, self.asset_numbers[asset]
        if self.is_noiseless:
            of_fx = 1.0 if fx is None else self.shifts("volatility", fx)
            return carry - process.quanto_drag * self.shifts("volatility", number) * of_fx * length
        return carry - process.quanto_drag * sqrt(laws[asset].variance) * sqrt(
            length if fx is None else laws[fx].variance
        )

    def moved(self, x: Value, law: Law, noise: Operand) -> Value:
        """Where the diffusion takes a coordinate. The move is summed first, so that float32 rounds it without bias."""
        return x + (self.coordinate.mean_move(x, law, noise) + self.coordinate.unit(x) * law.deviation * noise)

    def jumped(self, asset: int, x: Value, law: Law) -> Value:
        """An asset's coordinate after the jump and the dividend that end its step."""
        coordinate, process = self.coordinate, self.assets[asset]
        if law.log_jump is not None:
            x = x + law.log_jump if coordinate.is_log else x * exp(law.log_jump)
        if law.dividend is not None and process.dividends:
            floor = maximum if process.dividends.can_exhaust_spot else at_least
            x = coordinate.of(floor(coordinate.ratio(x) - law.dividend / process.reference, 0.0))
        return x

    def _elapsed(self, index: Value) -> Value:
        return self.shifts("today") * self.clock.losses[index]

    def _discount(self, interest: Value, time: Value, elapsed: Value) -> Value:
        return exp(-(interest - elapsed * self.rate.initial + self.shifts("rate") * (time - elapsed)))
