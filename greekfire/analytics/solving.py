"""Finds the number at which a price reaches a target. Each price is on the same random numbers."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise

import scipy

from greekfire.core.figures import Figure

_FIRST_STEP = 0.05  # of the start
_SECANT_STEPS = 6
_WIDENINGS = 8
_WIDENING = 4.0
_MOST_REFINEMENTS = 60
_CLOSE_ENOUGH = 0.02  # of the price's error
_PRECISION = 1e-13
_SLOPE_ERRORS = 30  # The slope is taken over a change in price of so many errors, which its own noise cannot blur.
_SLOPE_STEP = 1e-6

Price = Callable[[float], Figure | None]  # None where that number makes no valid request


class OutOfReach(Exception):
    """`prices` has every number that was tried. If the price jumps past the target, `jump` has the two sides."""

    def __init__(self, prices: dict[float, float], jump: tuple[float, float] | None = None) -> None:
        self.prices, self.jump = prices, jump


class _Invalid(Exception):
    pass


class Solver:
    def __init__(self, price: Price, target: float, low: float, high: float) -> None:
        self._price, self._target, self._low, self._high = price, target, low, high
        self._found: dict[float, Figure] = {}
        self._invalid: set[float] = set()

    @property
    def crossings(self) -> list[tuple[float, float]]:
        """Neighbours among the numbers tried whose prices lie clearly on either side of the target."""
        clear = [x for x in sorted(self._found) if abs(self._miss(x)) > 3 * self._found[x].error]
        return [(a, b) for a, b in pairwise(clear) if (self._miss(a) > 0) != (self._miss(b) > 0)]

    def solve(self, start: float) -> Figure:
        """The solution, with the error that the price's own gives it. The `start` is valid."""
        self._miss(start)
        for number in self._trials(start):
            with suppress(_Invalid):
                self._miss(min(max(number, self._low), self._high))
            if len(self._found) > 1 and (root := self._root(start)) is not None:
                return self._with_error(root)
        raise OutOfReach(self._prices())

    def _miss(self, number: float) -> float:
        """It is 0 where the price is as near the target as its error can tell."""
        if number not in self._found:
            if number in self._invalid or (figure := self._price(number)) is None:
                self._invalid.add(number)
                raise _Invalid
            self._found[number] = figure
        figure = self._found[number]
        miss = figure.value - self._target
        return miss if abs(miss) > max(_CLOSE_ENOUGH * figure.error, _PRECISION * abs(self._target)) else 0.0

    def _trials(self, start: float) -> Iterator[float]:
        """Secants first, which find a coupon at once. Then ever farther numbers on both sides."""
        step = _FIRST_STEP * (abs(start) or min(self._high - self._low, 1.0))
        yield start + step if start + step <= self._high else start - step
        if len(self._found) == 1:
            yield start - step
        for _ in range(_SECANT_STEPS if len(self._found) > 1 else 0):
            a, b = sorted(self._found, key=lambda x: abs(self._miss(x)))[:2]
            if not (rise := self._miss(b) - self._miss(a)):
                break
            guess = a - self._miss(a) * (b - a) / rise
            walls = [wall for wall in self._invalid if min(a, guess) <= wall <= max(a, guess)]
            yield (a + min(walls, key=lambda wall: abs(wall - a))) / 2 if walls else guess
        for power in range(1, _WIDENINGS + 1):
            reach = step * _WIDENING**power
            for side, edge in ((1, self._high), (-1, self._low)):
                last = max(self._found, key=lambda x: side * x)
                wall = min((x for x in self._invalid if side * (x - last) > 0), key=lambda x: side * x, default=None)
                if wall is not None:
                    yield (last + wall) / 2
                # Toward a near edge, such as 0, the way is halved, so that no hump in the price is stepped over.
                yield start + side * min(reach, abs(edge - start) * (1 - 0.5**power))
        yield from (self._low, self._high)

    def _root(self, start: float) -> float | None:
        numbers = sorted(self._found)
        if roots := [x for x in numbers if not self._miss(x)]:
            return min(roots, key=lambda x: abs(x - start))
        pairs = [(a, b) for a, b in pairwise(numbers) if (self._miss(a) > 0) != (self._miss(b) > 0)]
        if not pairs:
            return None
        a, b = min(pairs, key=lambda pair: abs(sum(pair) / 2 - start))
        try:
            tolerance = _PRECISION * max(abs(a), abs(b))
            root = float(scipy.optimize.brentq(self._miss, a, b, xtol=tolerance, maxiter=_MOST_REFINEMENTS, disp=False))
        except _Invalid:
            raise OutOfReach(self._prices(), (a, b)) from None
        if abs(self._miss(root)) > self._found[root].error + 1e-9 * abs(self._target):
            others = [x for x in self._found if (self._miss(x) > 0) != (self._miss(root) > 0)]
            raise OutOfReach(self._prices(), (root, min(others, key=lambda x: abs(x - root))))
        return root

    def _with_error(self, root: float) -> Figure:
        price = self._found[root]
        wanted = max(_SLOPE_ERRORS * price.error, _SLOPE_STEP * abs(price.value))
        # Those that are far enough off, the nearest first; then the others, the farthest in price first.
        others = sorted(
            self._found.keys() - {root},
            key=lambda x: (0, abs(x - root)) if abs(self._rise(root, x)) >= wanted else (1, -abs(self._rise(root, x))),
        )
        slopes = [self._rise(root, x) / (x - root) for x in others[:2]]
        if not slopes[0]:
            raise OutOfReach(self._prices())
        slope, is_straight = slopes[0], len(slopes) > 1 and abs(slopes[1] / slopes[0] - 1) < 0.02
        for side in () if is_straight else (1, -1):
            if self._low <= (near := root + side * abs(wanted / slope)) <= self._high and near != root:
                with suppress(_Invalid):
                    self._miss(near)
                    slope = self._rise(root, near) / (near - root) or slope
                    break
        biases = {cause: size / slope for cause, size in price.biases.items()}
        biases["solver"] = (price.value - self._target) / slope
        return Figure(root, price.noise / abs(slope), biases=biases, groups=price.groups)

    def _rise(self, start: float, end: float) -> float:
        return self._found[end].value - self._found[start].value

    def _prices(self) -> dict[float, float]:
        return {number: figure.value for number, figure in self._found.items()}
