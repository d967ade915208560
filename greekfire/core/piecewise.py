"""Functions of one standard normal z that can be integrated exactly: sums of c exp(p z), each on a range of z.

A payoff that is handed one of these in place of a spot gives back its conditional expectation, with no code of its own.
"""

from typing import NamedTuple, NoReturn

from greekfire.core.errors import Unsuitable
from greekfire.kernel.functions import at_least, at_most, exp, indicator, log, routine, scaled_cdf, select, total
from greekfire.kernel.value import Operand, Value, is_constant, lift

FAR = 1e15  # stands for an infinite z; its square is finite in float32


class Interval(NamedTuple):
    low: Value
    high: Value

    def mass(self, log_scale: Value, centre: Value) -> Value:
        """exp(log_scale) times the chance that a normal of this mean lies within."""
        return normal_mass(log_scale, self.low - centre, self.high - centre)[0]


class HalfLine(NamedTuple):
    """All that lies on one side of a root. Its mass costs half as much as an interval's."""

    root: Value
    is_below: Value

    @property
    def low(self) -> Value:
        return select(self.is_below, -FAR, self.root)

    @property
    def high(self) -> Value:
        return select(self.is_below, self.root, FAR)

    def mass(self, log_scale: Value, centre: Value) -> Value:
        return scaled_cdf(log_scale, select(self.is_below, -1.0, 1.0) * (centre - self.root))


class Term(NamedTuple):
    coefficient: Value
    power: Value
    range: Interval | HalfLine | None = None


class Piecewise:
    def __init__(self, *terms: Term) -> None:
        merged: dict[tuple[int, ...], Term] = {}
        for term in terms:
            key = (term.power.id, *(bound.id for bound in term.range or ()))
            alike = merged.get(key)
            merged[key] = term._replace(coefficient=alike.coefficient + term.coefficient) if alike else term
        self.terms = [term for term in merged.values() if not is_constant(term.coefficient, 0)]

    @classmethod
    def of(cls, x: "Piecewise | Operand") -> "Piecewise":
        return x if isinstance(x, Piecewise) else cls(Term(lift(x), lift(0.0)))

    @classmethod
    def lognormal(cls, median: Value, deviation: Value) -> "Piecewise":
        return cls(Term(median, deviation))

    @classmethod
    def between(cls, low: Operand, high: Operand) -> "Piecewise":
        return cls(Term(lift(1.0), lift(0.0), Interval(lift(low), lift(high))))

    def __add__(self, other: "Piecewise | Operand") -> "Piecewise":
        return Piecewise(*self.terms, *Piecewise.of(other).terms)

    def __mul__(self, other: "Piecewise | Operand") -> "Piecewise":
        return Piecewise(*(_product(a, b) for a in self.terms for b in Piecewise.of(other).terms))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Piecewise":
        return self * -1.0

    def __sub__(self, other: "Piecewise | Operand") -> "Piecewise":
        return self + -other

    def __rsub__(self, other: Operand) -> "Piecewise":
        return -self + other

    def _compare(self, _: object) -> NoReturn:
        raise Unsuitable("the payoff compares its level directly, so no draw can be integrated across its jump")

    __lt__ = __le__ = __gt__ = __ge__ = _compare

    def __pow__(self, exponent: Value) -> "Piecewise":
        (term,) = self.terms
        return Piecewise(Term(exp(exponent * log(term.coefficient)), term.power * exponent, term.range))

    def is_positive(self) -> "Piecewise":
        """One where this is above zero. It must have at most two terms, with no range."""
        if len(self.terms) > 2 or any(term.range for term in self.terms):
            raise NotImplementedError("the sign of a function with more than one root")
        if len(self.terms) < 2:  # z cannot change its sign, so the jump remains.
            return Piecewise.of(indicator(total(term.coefficient for term in self.terms), 1.0, 0.0))
        first, second = self.terms
        positive = HalfLine(*_positive_side(first.coefficient, second.coefficient, second.power - first.power))
        return Piecewise(Term(lift(1.0), lift(0.0), positive))

    def expectation(self, log_scale: Operand = 0.0, tilt: Operand = 0.0) -> Value:
        """The mean of this times exp(log_scale + tilt z)."""
        terms = []
        for coefficient, power, bounds in self.terms:
            centre = power + tilt
            level = log_scale + 0.5 * (centre * centre)
            terms.append(coefficient * (bounds.mass(level, centre) if bounds else exp(level)))
        return total(terms)


def _product(a: Term, b: Term) -> Term:
    bounds = a.range or b.range
    if a.range and b.range:  # The ends keep their order as the market moves, so choosing between them makes no kink.
        bounds = Interval(at_least(a.range.low, b.range.low), at_most(a.range.high, b.range.high))
    return Term(a.coefficient * b.coefficient, a.power + b.power, bounds)


@routine("real", "flag")
def _positive_side(a: Value, b: Value, power: Value) -> tuple[Value, Value]:
    """The half-line on which a + b exp(power z) is above zero."""
    crosses = (((a < 0.0) & (b > 0.0)) | ((a > 0.0) & (b < 0.0))) & ~power.equals(0.0)
    root = log(select(crosses, -a, 1.0) / select(crosses, b, 1.0)) / select(crosses, power, 1.0)
    falling = (b > 0.0) ^ (power > 0.0)
    return select(crosses, root, select(a + b > 0.0, -FAR, FAR)), crosses & falling


@routine("real")
def normal_mass(log_scale: Value, low: Value, high: Value) -> tuple[Value]:
    """exp(log_scale) times the chance of low < z < high, worked from the nearer tail so that nothing cancels."""
    mirrored, is_empty = low + high > 0.0, high <= low
    low, high = (select(is_empty, -FAR, select(mirrored, -a, b)) for a, b in ((high, low), (low, high)))
    return (scaled_cdf(log_scale, high) - select(low < -FAR / 2, 0.0, scaled_cdf(log_scale, low)),)
