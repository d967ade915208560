"""What is to be simulated, on the host: a contract's payoffs, a market and a timeline."""

from typing import NamedTuple

from greekfire.core.settings import Crossing, Precision, Scheme
from greekfire.core.timeline import Timeline
from greekfire.models.market_model import MarketModel
from greekfire.products.base import Contract
from greekfire.products.payoff import Payoff, Today


def draw_of_record(number: int) -> str:
    return f"extremum {number}" if number else "extremum"


class Problem(NamedTuple):
    contract: Contract
    today: Today
    payoffs: tuple[Payoff, ...]
    model: MarketModel
    timeline: Timeline
    scheme: Scheme
    crossing: Crossing | None
    precision: Precision
    reference: MarketModel  # the market before a sensitivity bumped it, or else `model`

    @property
    def steps(self) -> int:
        """Until expiry. The timeline may go on, for the sake of other trades."""
        return self.timeline.steps_until(self.contract.expiry)

    @property
    def is_monitored(self) -> bool:
        return any(payoff.is_monitored for payoff in self.payoffs)

    @property
    def spare_draws(self) -> tuple[str, ...]:
        """The normals that a step needs besides the market's, named by their use."""
        uses = set()
        for payoff in self.payoffs:
            barrier = payoff.continuous_barrier
            if payoff.average:
                uses.add("area")
            if (barrier or payoff.extremum) and self.crossing in ("sampled", "newton"):
                uses.add("extremum")
            if self.crossing in ("sampled", "newton"):
                uses.update(map(draw_of_record, range(len(payoff.records))))
            if barrier and barrier.rebate is not None:
                uses.add("hit time")
        return tuple(sorted(uses))
