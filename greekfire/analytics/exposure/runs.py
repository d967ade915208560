"""Lowers a netting set onto its timelines, and runs it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from greekfire.analytics.exposure.books import Position
from greekfire.analytics.exposure.boundary import boundary
from greekfire.analytics.exposure.fitting import GROUP, Fitter, Grade
from greekfire.analytics.exposure.formulas import lower_formulas
from greekfire.analytics.exposure.netted import MEANS, Block, Profile, trace_exposure
from greekfire.analytics.exposure.netting import Followed, NettingSet
from greekfire.analytics.exposure.quantiles import SUMS_PER_BIN, Bins
from greekfire.analytics.exposure.regression import Fit, Layout, Regression
from greekfire.analytics.exposure.visits import Itinerary, Places, Visits, itinerary, joined, shape_of
from greekfire.core import limits
from greekfire.core.errors import Refusal
from greekfire.core.params import Spec, count, real, split, table
from greekfire.core.settings import Simulation
from greekfire.core.timeline import Array, Timeline
from greekfire.core.tracing import trace_once
from greekfire.estimators.exercise.fitter import RuleFitter
from greekfire.estimators.exercise.induction import FINE, Roughness
from greekfire.estimators.richardson import extrapolate
from greekfire.kernel.checkpoints import with_checkpoints
from greekfire.models.market_model import MarketModel
from greekfire.products.payoff import Payoff
from greekfire.simulation.claim import lower_claim
from greekfire.simulation.execution import Runner
from greekfire.simulation.exercise import ExercisePolicy
from greekfire.simulation.paths import Paths, lower_paths
from greekfire.simulation.problem import Problem
from greekfire.simulation.sampling.brownian_bridge import anchors_on_dates
from greekfire.simulation.sampling.design import Design

_SOBOL_ANCHORS, _SOBOL_DIMENSIONS = 32, 128
_RULE_PATHS_PER_FIT_PATH = 2
Fits = dict[int, list[list[Fit]]]  # by followed trade, grade and node


class Kind(NamedTuple):
    """Followed trades of one Spec, on one timeline."""

    members: list[int]
    positions: list[Position]
    itineraries: list[Itinerary]
    features: int


Kinds = list[list[Kind]]  # by timeline
Blocks = list[tuple[Block, ...]]


class Sums(NamedTuple):
    """By timeline, group and time."""

    means: Array  # and then as `MEANS` lists them
    histograms: Array  # and then by bin and kind

    def cva(self, loss_weights: Array) -> Array:
        """By timeline and group."""
        return np.asarray((self.means[..., 1] * loss_weights).sum(axis=-1))


class Runs:
    def __init__(
        self, netting: NettingSet, threshold: float | None, asked: Simulation, fit_paths: int, runner: Runner
    ) -> None:
        self.netting, self._threshold, self._asked, self._runner = netting, threshold, asked, runner
        self._fit_design = self.design(fit_paths // GROUP, GROUP, "exposure fit")
        self._chances = np.full(len(netting.nodes.shown), 0.5)

    def pilot(self, blocks: Blocks, paths: int, quantile: float) -> Bins:
        """Finds the bins for that quantile, and how often collateral falls short, for all the runs that follow."""
        wide = Bins.wide(len(self._chances))
        found = self.run(self.netting.market.model, blocks[:1], self.design(1, paths, "exposure pilot"), wide)
        *_, held, short = found.means[0, 0].T
        self._chances = (short + 0.5 / paths) / (held + 1 / paths)
        return wide.narrowed(found.histograms[0, 0, :, :, 0], quantile, paths)

    def design(self, groups: int, size: int, purpose: str) -> Design:
        asked, market = self._asked, self.netting.market
        if asked.generator == "philox":
            return Design(groups, size, asked.seed, "philox", "box_muller", purpose=purpose)
        wanted = max(1, min(_SOBOL_ANCHORS, _SOBOL_DIMENSIONS // len(market.model.assets)))
        anchors = anchors_on_dates(self.netting.timelines[0], wanted)
        return Design(groups, size, asked.seed, "sobol", "inverse", purpose=purpose, anchors=anchors)

    def kinds(self, model: MarketModel, rule: int = 0, roughness: Roughness = FINE) -> Kinds:
        """Rights are used as is best in that model. Each number of `rule` is fitted on paths of its own."""
        netting, found = self.netting, []
        policies = [self._policies(trade, model, rule, roughness) for trade in netting.followed]
        for timeline in netting.timelines:
            by_spec: defaultdict[Spec, dict[int, Position]] = defaultdict(dict)
            for number, (trade, policy) in with_checkpoints(enumerate(zip(netting.followed, policies, strict=True))):
                problem = trade.problem._replace(timeline=timeline, model=model)
                position = Position.of(problem, policy(problem), trade.size)
                by_spec[split(position).spec][number] = position
            if len(by_spec) > (most := limits.MAX_EXPOSURE_KINDS):
                message = f"they are of {len(by_spec):,} kinds that have no formula, and the limit is {most}"
                raise Refusal(("trades",), f"{message}; write scripts that differ only in their variables alike")
            paths = self._paths(model, timeline, self._fit_design)
            found.append([self._kind(members, paths, timeline) for members in by_spec.values()])
        return found

    def fits(
        self, model: MarketModel, kinds: Kinds, grades: Sequence[Grade], report: Callable[[float], None] | None = None
    ) -> Fits:
        paths = self._paths(model, self.netting.timelines[-1], self._fit_design)
        fitter, found = Fitter(paths, self._fit_design, self.netting.nodes, self._runner), Fits()
        for kind in kinds[-1]:
            fitted = fitter.fits(kind.positions, kind.itineraries, kind.features, grades)
            for number, fits in zip(kind.members, fitted, strict=True):
                found[number] = fits
                if report:
                    report(len(found) / len(self.netting.followed))
        return found

    def blocks(self, kinds: Kinds, fits: Fits, grade: int = 0) -> Blocks:
        regressions: dict[tuple[int, ...], Regression] = {}
        nodes, found = self.netting.nodes, list[tuple[Block, ...]]()
        for on_timeline in kinds:
            blocks = []
            for kind in with_checkpoints(on_timeline):
                if (members := tuple(kind.members)) not in regressions:
                    # All grades share a layout, and so a kernel.
                    zero = Fit.zero(kind.features)
                    layout = Layout.of([zero, *(each for number in members for own in fits[number] for each in own)])
                    own = [zero, *(each for number in members for each in fits[number][grade])]
                    regressions[members] = Regression.of(own, layout)
                whole = joined(kind.itineraries)
                rows = table(whole.is_valued.cumsum() * whole.is_valued, "integer")
                places = (Places.of(each, len(nodes.times)) for each in (whole.nodes, whole.periods))
                visits = Visits.of(kind.positions, kind.itineraries, nodes)
                blocks.append(Block(visits, regressions[members], rows, *places))
            found.append(tuple(blocks))
        return found

    def run(
        self,
        model: MarketModel,
        blocks: Blocks,
        design: Design,
        bins: Bins,
        report: Callable[[float], None] | None = None,
    ) -> Sums:
        """On as many timelines as there are blocks for, from the coarsest."""
        netting, times, found = self.netting, len(self.netting.nodes.shown), list[Array]()
        formulas = lower_formulas(netting.known, model, netting.market.model.spots, netting.nodes.times)
        for timeline, own in zip(netting.timelines, blocks, strict=False):
            parts = self._paths(model, timeline, design), formulas, own, self._profile(timeline, bins)
            program, params = trace_once(trace_exposure, *parts)

            def progress(finished: Array) -> None:
                if report:
                    report((len(found) + len(finished) / design.groups) / len(blocks))

            columns = times * (MEANS + SUMS_PER_BIN * bins.size)
            means = self._runner.group_means(program, params.values, design, columns, progress)
            found.append((means[:, 1:] / means[:, :1]).reshape(design.groups, times, -1))
        sums = np.array(found)
        if not np.isfinite(sums).all():
            raise Refusal(("trades",), "on some paths the set's value is not a finite number; price each to find which")
        return Sums(sums[..., :MEANS], sums[..., MEANS:].reshape(*sums.shape[:3], bins.size, SUMS_PER_BIN))

    def in_continuous_time(self, by_timeline: Array) -> tuple[Array, Array]:
        """From figures by timeline, row and group: each row's groups, and the time-step bias that is left in it."""
        if len(by_timeline) == 1:
            return by_timeline[0], np.zeros(by_timeline.shape[1])
        return extrapolate(by_timeline[-1], list(np.diff(by_timeline, axis=0)), self.netting.weak_order or 1.0)

    def _paths(self, model: MarketModel, timeline: Timeline, design: Design) -> Paths:
        return lower_paths(self.netting.market._replace(model=model, timeline=timeline), design, timeline.count)

    def _policies(
        self, trade: Followed, model: MarketModel, rule: int, roughness: Roughness
    ) -> Callable[[Problem], ExercisePolicy | None]:
        """What gives its rule of exercise on each timeline."""
        if not (trade.rights and trade.fits_rule):
            return boundary if trade.rights else lambda _: None
        timeline = self.netting.timelines[-1] if trade.rights.dates is None else trade.problem.timeline
        problem = trade.problem._replace(model=model, timeline=timeline)
        fitter = RuleFitter(problem, trade.rights, (self._asked.seed + rule) % 2**64, roughness)
        fitter.run_on(self._runner, _RULE_PATHS_PER_FIT_PATH * self._fit_design.paths)
        return fitter.follower

    def _kind(self, members: dict[int, Position], paths: Paths, timeline: Timeline) -> Kind:
        positions = list(members.values())
        shape = shape_of(paths, positions[0])
        itineraries = [itinerary(each, shape, timeline, self.netting.nodes) for each in with_checkpoints(positions)]
        return Kind(list(members), positions, itineraries, shape.features)

    def _profile(self, timeline: Timeline, bins: Bins) -> Profile:
        nodes, market = self.netting.nodes, self.netting.market
        watching = market._replace(timeline=timeline, payoffs=(Payoff(schedules=(nodes.times,)),))
        (watcher,) = lower_claim(watching, watching.payoffs, market.today.level).legs
        ends = nodes.indices_in(timeline)
        return Profile(
            nodes=count(len(nodes.times)),
            watcher=watcher,
            steps=table(np.where(ends > 0, ends, timeline.count) - 1, "integer"),
            is_today=table(ends == 0, "integer"),
            times=count(len(nodes.shown)),
            shown=table(nodes.shown, "integer"),
            margined=table(nodes.margined, "integer"),
            threshold=None if self._threshold is None else real(self._threshold),
            has_margin_period=nodes.has_margin_period,
            chances=table(self._chances),
            histograms=bins.lower(),
        )
