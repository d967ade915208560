"""A lognormal spot between one or two absorbing barriers, by the method of images."""

import math

from greekfire.core.params import Lowered, known, real
from greekfire.formulas.parts import Binaries, Forward, InTheMoney, Never, Worth
from greekfire.formulas.setting import FlatMarket, NoFormula, Setting
from greekfire.kernel.functions import log, scaled_cdf, scaled_density, sqrt, total
from greekfire.kernel.value import Operand, Value, lift

# With this many deviations to a corridor's width, the chance of staying inside is below exp(-55).
_CERTAIN_EXIT = 3.5
# With this many images a side for each such deviation, the first one left out weighs below exp(-42).
_IMAGES_PER_DEVIATION = 4.6
# Terms that sum the exponential series to rounding, by the largest argument they serve.
_SERIES_TERMS = {0.03: 8, 0.8: 18, 5.0: 34}


class _Barrier(Lowered):
    level: Value
    outward: int
    """1 for a barrier above the spot, and -1 for one below."""

    def distance(self, forward: Forward) -> Value:
        """In log spot."""
        return self.outward * log(self.level / forward.spot)


class Corridor:
    """Lowers what depends on the barriers. The spot is strictly between `lower` (or 0) and `upper` (or infinity)."""

    def __init__(self, setting: Setting, lower: float, upper: float) -> None:
        self._lower = lower
        self._upper = upper
        self._market = setting.flat_market()
        levels = {outward: level for outward, level in ((-1, lower), (1, upper)) if 0 < level < math.inf}
        self._barriers = tuple(_Barrier(real(level), outward) for outward, level in levels.items())
        self._rate = known(self._market.quoted_rate)
        self._volatility = known(self._market.quoted_volatility)
        self._drift = self._rate - known(self._market.dividend_yield) - 0.5 * self._volatility * self._volatility

        width = math.log(upper / lower) if len(levels) == 2 else math.inf
        self._horizon = min(setting.expiry, (_CERTAIN_EXIT * width / self._volatility) ** 2)
        self._exit_is_certain = self._horizon < setting.expiry
        deviation = self._volatility * math.sqrt(self._horizon)
        self._images = math.ceil(_IMAGES_PER_DEVIATION * deviation / width)
        # An image's weight and its tail cancel in the exponent, which rounding ruins if a near-certain path ends there.
        travel = self._drift * self._horizon
        nearest = min(abs(math.log(level / setting.spot) - travel) for level in levels.values())
        if abs(travel) > 1e4 * deviation and nearest < max(10 * deviation, 1e-6 * abs(travel)):
            raise NoFormula

    def survival(self, low: float = 0.0, high: float = math.inf) -> Binaries:
        """The spot touches no barrier, and ends between `low` and `high`."""
        low = max(low, self._lower)
        high = min(high, self._upper)
        if low >= high or self._exit_is_certain:
            return Never()
        return _Survival(
            market=self._market,
            barriers=self._barriers,
            images=self._images,
            low=real(low) if low else None,
            high=real(high) if high < math.inf else None,
        )

    def paid_at_hit(self) -> Worth:
        """Today's worth of 1, paid when the spot first touches a barrier if that is by expiry."""
        if self._rate * self._horizon < -max(_SERIES_TERMS):
            raise NoFormula
        decay = (self._rate + 0.5 * (self._drift / self._volatility) ** 2) * self._horizon
        terms = 0 if decay > 0.01 else min(count for most, count in _SERIES_TERMS.items() if abs(decay) <= most)
        return _PaidAtHit(
            market=self._market,
            barriers=self._barriers,
            images=self._images,
            horizon=real(self._horizon) if self._exit_is_certain else None,
            series_terms=terms,
            approached=tuple(not terms and barrier.outward * self._drift > 0 for barrier in self._barriers),
        )


class _Survival(Binaries):
    market: FlatMarket
    barriers: tuple[_Barrier, ...]
    images: int
    low: Value | None
    high: Value | None

    def value(self, forward: Forward) -> InTheMoney:
        drift = self.market.drift
        in_asset_measure = self._probability(forward, drift + self.market.variance_rate)
        return InTheMoney(forward.price * in_asset_measure, self._probability(forward, drift))

    def _probability(self, forward: Forward, drift: Value) -> Value:
        variance_rate = self.market.variance_rate
        time = forward.time_left

        def tail(source: Operand, end: Value | None, side: int) -> Value:
            """The mass that the image at `source` puts beyond `end`, in the direction opposite to `side`."""
            if end is None:
                return lift(0.0)
            reach = side * (log(end / forward.spot) - source - drift * time) / sqrt(variance_rate * time)
            return scaled_cdf(drift * source / variance_rate, reach)

        def mass(source: Operand, side: int) -> Value:
            """From an image on `side` of the range, as a difference of the tails that point away from it."""
            near, far = (self.high, self.low) if side > 0 else (self.low, self.high)
            return tail(source, near, side) - tail(source, far, side)

        width = total(barrier.distance(forward) for barrier in self.barriers)
        probability = mass(0.0, self.barriers[-1].outward)
        for barrier in self.barriers:
            side = barrier.outward
            reflection = 2 * side * barrier.distance(forward)
            probability -= mass(reflection, side)
            for n in range(1, self.images + 1):
                offset = (2 * n * side) * width
                probability += mass(offset, side) - mass(offset + reflection, side)
        return probability


class _PaidAtHit(Worth):
    """E[exp(-rate * hit); hit <= time], as a sum over images. It is already discounted."""

    market: FlatMarket
    barriers: tuple[_Barrier, ...]
    images: int
    horizon: Value | None
    """A time before expiry by which a hit is certain, if there is one."""
    series_terms: int
    approached: tuple[bool, ...]
    """For each barrier, whether the drift is toward it."""

    def value(self, forward: Forward) -> Value:
        time = forward.time_left if self.horizon is None else self.horizon

        def passage(index: int, detour: Operand) -> Value:
            barrier = self.barriers[index]
            distance = barrier.distance(forward)
            drift = barrier.outward * self.market.drift
            if self.series_terms:
                return self._passage_series(distance, detour, drift, time)
            return self._passage(distance, detour, drift, time, self.approached[index])

        width = total(barrier.distance(forward) for barrier in self.barriers)
        worth = total(passage(index, 0.0) for index in range(len(self.barriers)))
        for index, barrier in enumerate(self.barriers):
            for n in range(1, self.images + 1):
                offset = (2 * n) * width
                worth += passage(index, offset) - passage(index, offset - 2 * barrier.distance(forward))
        return worth

    def _passage(self, distance: Value, detour: Operand, drift: Value, time: Value, approached: bool) -> Value:
        """One image's share. `drift` is toward the barrier, and the image lies `detour` beyond it."""
        rate = self.market.rate
        variance_rate = self.market.variance_rate
        speed = sqrt(drift * drift + 2 * rate * variance_rate)
        # The two forms are equal, and each is free of cancellation at low volatility where the other is not.
        lag = -2 * rate / (drift + speed) if approached else (drift - speed) / variance_rate
        length = distance + detour
        deviation = sqrt(variance_rate * time)
        early = scaled_cdf(distance * lag - detour * speed / variance_rate, (speed * time - length) / deviation)
        late = scaled_cdf((distance * drift + length * speed) / variance_rate, -(speed * time + length) / deviation)
        return early + late

    def _passage_series(self, distance: Value, detour: Operand, drift: Value, time: Value) -> Value:
        """The same as a power series in the speed's square, for where that is near zero or below it.

        The coefficients are moments of a driftless hitting time, each found from the last by parts.
        """
        variance_rate = self.market.variance_rate
        growth = -(self.market.rate + 0.5 * drift * drift / variance_rate) * time
        log_scale = distance * drift / variance_rate
        reach = (distance + detour) / sqrt(variance_rate * time)
        edge = reach * scaled_density(log_scale, reach)
        moment = scaled_cdf(log_scale, -reach)
        coefficient = lift(1.0)
        worth = moment
        for n in range(1, self.series_terms + 1):
            moment = (edge - reach * reach * moment) * (1 / (2 * n - 1))
            coefficient = coefficient * growth * (1 / n)
            worth += coefficient * moment
        return 2 * worth
