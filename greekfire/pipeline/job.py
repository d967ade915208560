"""One traced and compiled simulation, and how its columns combine into the figures asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greekfire.core.settings import Greek, GreekMethod
from greekfire.core.shifts import GREEK_SHIFTS, PER_ASSET
from greekfire.core.statistics import controlled
from greekfire.core.timeline import Array
from greekfire.estimators.choice import Choice, choose, first_valid
from greekfire.estimators.controls import CONTROLS, Part, control_of
from greekfire.estimators.estimator import Estimator, Terms
from greekfire.estimators.pilot import PILOT_GROUP_SIZE
from greekfire.estimators.subject import Subject
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import Output, compile_program
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.sensitivities import Sensitivities
from greekfire.simulation.execution import Runner
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Scene, Unsuitable

Columns = list[tuple[float, int]]
Units = dict[str, Array]  # for each figure, a value per group


class Figure(NamedTuple):
    columns: Columns
    controls: list[tuple[Columns, float]]  # each with its known mean


class Job:
    def __init__(self, plan: Plan, design: Design) -> None:
        self.plan, self.design = plan, design
        self.estimators: dict[Greek, Estimator] = {}
        self.greek_of: dict[str, Greek] = {}
        self.sensitivities: Sensitivities | None = None
        self._figures: dict[str, Figure] = {}
        self._outputs: dict[Output, int] = {}
        with tracing():
            self.scene = Scene(plan.problem, design)
            self._trace(Subject.of(self.scene, parity="parity" in plan.sampling.reductions))
            gradient = self.sensitivities.gradient if self.sensitivities else None
            self._program = compile_program(list(self._outputs), plan.problem.precision, gradient=gradient)

    def _columns(self, terms: Terms, weight: float = 1.0) -> Columns:
        return [(weight * each, self._outputs.setdefault(output, len(self._outputs))) for each, output in terms]

    def _trace(self, subject: Subject) -> None:
        request, scene = self.plan.request, self.scene
        names = [name for name in self.plan.sampling.reductions if name in CONTROLS]
        controls = [control_of(name, scene, request.greeks) for name in names]
        if self.design.anchors is not None:  # The pilot reads these two.
            payoff = subject.simulated()
            self._pilot = [self._columns([(1.0, Output(value.id))])[0][1] for value in (payoff, payoff * payoff)]
        self._figures["price"] = Figure(
            self._columns([(1.0, Output(subject.worth().id))]), [self._price_control(parts) for parts in controls]
        )
        self._cash = [value for _, value in subject.walks()]
        for greek in request.greeks:
            self._add_greek(greek, choose(subject, greek, request.simulation.method_for(greek)), controls)
        if request.sensitivities:
            self.sensitivities = Sensitivities(subject, self.design.groups)

    def _price_control(self, parts: list[Part]) -> tuple[Columns, float]:
        terms = [(part.weight, Output(part.subject.worth().id)) for part in parts]
        return self._columns(terms), sum(part.weight * part.exact.price for part in parts)

    def _add_greek(self, greek: Greek, choice: Choice, controls: list[list[Part]]) -> None:
        self.estimators[greek] = choice.estimator
        assets, is_per_asset = self.plan.request.market.assets, GREEK_SHIFTS[greek][0] in PER_ASSET
        for asset, traced in choice.by_asset.items():
            name = f"{greek}.{assets[asset].name}" if assets and is_per_asset else greek
            known = [(self._columns(terms), 0.0) for terms in traced.zero_mean]
            for parts in controls:
                known += self._greek_control(choice.estimator, [parts[asset]] if is_per_asset else parts)
            self._figures[name], self.greek_of[name] = Figure(self._columns(traced.terms), known), greek

    def _greek_control(self, estimator: Estimator, parts: list[Part]) -> list[tuple[Columns, float]]:
        """The same estimator on the control, unless it does not suit it."""
        try:
            traced = [first_valid(estimator, part.subject).popitem()[1] for part in parts]
        except Unsuitable:
            return []
        columns = [
            each for part, one in zip(parts, traced, strict=True) for each in self._columns(one.terms, part.weight)
        ]
        return [(columns, sum(part.weight * part.exact.greeks[estimator.greek] for part in parts))]

    def probe(self, runner: Runner) -> Callable[[Array, Array], tuple[Array, Array]]:
        def near(centres: Array, spreads: Array) -> tuple[Array, Array]:
            design = replace(self.design, groups=len(centres), group_size=PILOT_GROUP_SIZE)
            inputs = self.scene.draws.probing(self.scene.inputs, centres, spreads)
            means = runner.group_means(self._program, inputs, design, self._tally_count)
            return means[:, self._pilot[0]], means[:, self._pilot[1]]

        return near

    def shift_by(self, importance: float) -> None:
        self.design = replace(self.design, importance=importance)
        self.scene.draws.shift_by(self.scene.inputs, importance)

    @property
    def _tally_count(self) -> int:
        return self.sensitivities.tally_count if self.sensitivities else 0

    def run(self, runner: Runner, report: Callable[[Units], None] | None = None) -> Array:
        """The mean of each column in each group."""
        partial = (lambda means: report(self.units(means))) if report else None
        return runner.group_means(self._program, self.scene.inputs, self.design, self._tally_count, partial)

    def units(self, means: Array) -> Units:
        with np.errstate(all="ignore"):
            return {
                name: controlled(_combined(means, columns), [_combined(means, each) - mean for each, mean in controls])
                for name, (columns, controls) in self._figures.items()
            }

    def gradients(self, means: Array) -> Array:
        return means[:, len(self._outputs) :]

    def uncontrolled_price(self, means: Array) -> Array:
        return _combined(means, self._figures["price"].columns)

    @property
    def price_is_certain(self) -> bool:
        return not any(map(self.scene.is_random, self._cash))

    @property
    def methods(self) -> dict[Greek, GreekMethod]:
        return {greek: estimator.settings for greek, estimator in self.estimators.items()}


def _combined(means: Array, columns: Columns) -> Array:
    return np.asarray(sum(weight * means[:, column] for weight, column in columns))
