"""Differences of prices on bumped markets, all on the same random numbers."""

import itertools
import math
from collections import Counter

import numpy as np

from greekfire.core.estimates import Notice
from greekfire.estimators.estimator import Estimator, Traced, rounded
from greekfire.estimators.subject import Subject
from greekfire.kernel.program import Output
from greekfire.kernel.value import Value, slot
from greekfire.products.payoff import Extremum
from greekfire.simulation.scene import Unsuitable


class FiniteDifference(Estimator):
    _is_turned = False

    def defaults(self) -> dict[str, object]:
        grid, wider = self.subject.scene.grid, 2 if self.is_second_order else 1
        # A refitted exercise rule adds noise, which a second difference divides by the square of the bump.
        is_refitted = self.is_second_order and self.subject.scene.problem.policy is not None
        sizes = {
            "spot": min(0.04 * self.typical_move(grid.expiry), 0.02),
            "volatility": (0.05 if is_refitted else 0.02) * self.typical_move(1),
            "rate": 0.002 / max(grid.expiry, 1),
            "today": max(min(0.01 * grid.expiry, grid.lengths[0] / 2), 1e-10),
        }
        bump = wider * min(sizes[kind] for kind in self.kinds)
        if "spot" in self.kinds:
            bump = min(bump, max(self._room("spot", 0)) / 4)
        return {"bump": max(rounded(bump), 1e-10), "difference": "central"}

    def trace(self, subject: Subject, asset: int, variant: int) -> Traced:
        stencils = [self._stencil(kind, order, asset) for kind, order in Counter(self.kinds).items()]
        terms = []
        for points in itertools.product(*stencils):
            bumped = subject.bumped({(kind, asset): size for kind, size, _ in points if size})
            terms.append((math.prod(weight for _, _, weight in points), Output(bumped.worth().id)))
        return Traced(terms)

    def _stencil(self, kind: str, order: int, asset: int) -> list[tuple[str, float, float]]:
        """Each bump of one parameter, and its weight in the derivative of that order."""
        size, is_central = self.settings.bump or 0.0, self.settings.difference == "central"
        points = np.array(([-1, 1] if order == 1 else [-1, 0, 1]) if is_central else range(order + 1))
        if kind == "today" and size >= self.subject.scene.grid.lengths[0] > 0:
            raise Unsuitable(f"a bump of {size:g} years passes the first date of the grid; send a smaller one")
        below, above = self._room(kind, asset)
        if -points[0] * size > below or points[-1] * size > above:
            points, self._is_turned = np.arange(order + 1 + is_central) * (1 if above > below else -1), True
            if abs(points[-1]) * size > max(below, above):
                raise Unsuitable(f"a bump of {size:g} passes a barrier on either side; send a smaller one")
        if kind == "spot":
            size *= self.subject.model.market.underlyings[asset].spot
        wanted = np.eye(len(points))[order] * math.factorial(order)
        weights = np.linalg.solve(np.vander(points, increasing=True).T, wanted) / size**order
        return [(kind, float(point * size), float(weight)) for point, weight in zip(points, weights, strict=True)]

    def _room(self, kind: str, asset: int) -> tuple[float, float]:
        """How far a parameter can be bumped down and up before the price has a kink in it."""
        scene, model = self.subject.scene, self.subject.model
        if kind == "volatility":
            return model.volatilities[asset].typical, math.inf
        if kind != "spot":
            return math.inf, math.inf
        limits: list[tuple[int, Value | None]] = []  # on the level, each with its side
        for leg in self.subject.legs:
            if leg.corridor and leg.corridor.dates is None:
                limits += [(-1, leg.corridor.lower), (1, leg.corridor.upper)]
            if isinstance(leg.watch, Extremum):
                limits.append((leg.watch.side, leg.watch.start))
        room, direction = {-1: 1.0, 1: math.inf}, -1 if scene.level.weights[asset] < 0 else 1
        for side, limit in limits:
            if limit is not None:
                gap = abs(float(scene.inputs[slot(limit)]) - scene.level.today) / scene.level.size
                room[side * direction] = min(room[side * direction], gap)
        return room[-1], room[1]

    def notice(self) -> Notice:
        order = "square of the bump" if self.settings.difference == "central" else "bump"
        turned = ", taken to the side away from a barrier, a record or a volatility of 0" if self._is_turned else ""
        return Notice(
            code="bump_bias",
            message=f"{self.greek} is a finite difference with a bump of {self.settings.bump:g}{turned}. "
            f"Its bias shrinks with the {order}, and is not in the error bar.",
        )
