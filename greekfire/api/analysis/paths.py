"""A few paths of the engine's own models, for plotting."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from greekfire.api.analysis.batch import with_settings
from greekfire.api.analysis.held_contract import initial_terms, spots_of
from greekfire.api.answer import is_absent
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.scalars import Whole
from greekfire.core.schema import Schema
from greekfire.core.settings import Simulation
from greekfire.core.timeline import Array
from greekfire.kernel.functions import total
from greekfire.kernel.graph import tracing
from greekfire.kernel.program import Output, compile_program
from greekfire.kernel.value import Value
from greekfire.models.model import Step
from greekfire.pipeline.plan import Plan, make_plan
from greekfire.products.autocallable import Autocallable
from greekfire.products.payoff import Payoff
from greekfire.simulation.execution import Execution, Runner
from greekfire.simulation.sampling.design import Design
from greekfire.simulation.scene import Moment, Problem, Scene
from greekfire.simulation.walk import Path, Walk

_MOST_NUMBERS = 500_000
_PLOTTED_STEPS = 240
_SETTINGS_USED = ("seed", "backend", "precision", "scheme", "steps", "crossing")
_LEVEL_TERMS = ("strike", "lower_strike", "upper_strike", "barrier", "lower", "upper")
_FRACTION_TERMS = ("autocall_barrier", "coupon_barrier", "protection_barrier")


class PathsRequest(PriceRequest):
    """A price request whose paths are wanted. Unless `simulation.steps` is given, they are fine enough to plot."""

    count: Annotated[int, Whole(1, 1000)] = 20
    """How many paths."""


class SamplePath(Schema):
    """One path, with a number for each of the answer's `times`."""

    spot: tuple[float, ...] | None
    """What the contract observes. Null for a script on several assets that has no `underlying`."""
    assets: dict[str, tuple[float, ...]] | None = Field(default=None, exclude_if=is_absent)
    """Each asset's own spot, where the market lists assets."""
    payoff: float
    """What the contract pays on this path, discounted. A crossing between two times counts by its chance."""


class PathsAnswer(Schema):
    """Independent paths under the pricing measure, with no variance reduction."""

    times: tuple[float, ...]
    paths: tuple[SamplePath, ...]
    levels: dict[str, float]
    """The contract's strikes and barriers, by field name, on the scale of `spot`."""
    warnings: tuple[Notice, ...] = ()


def sample_paths(request: PathsRequest, execution: Execution | None = None) -> PathsAnswer:
    execution, market, contract = execution or Execution(), request.market, request.contract
    used = Simulation(generator="philox", variance_reduction=()).model_copy(
        update={name: getattr(request.simulation, name) for name in _SETTINGS_USED}
    )
    plan = _fine_plan(PriceRequest(contract=contract, market=market, simulation=used))
    _check_size(request, plan)
    runner = Runner(execution, execution.backend(used.backend))
    payoffs, tracks = _simulate(plan.problem, runner, request.count, used.seed)
    has_spot = contract.underlying is not None or len(market.underlyings) == 1
    names = [asset.name for asset in market.assets or ()]
    paths = (
        SamplePath(spot=spot if has_spot else None, assets=dict(zip(names, own, strict=False)) or None, payoff=payoff)
        for payoff, (spot, *own) in zip(payoffs.tolist(), tracks.tolist(), strict=True)
    )
    return PathsAnswer(
        times=plan.problem.grid.times.tolist(),
        paths=tuple(paths),
        levels=_levels(request),
        warnings=(*plan.notices, *_unused(request)),
    )


def _fine_plan(request: PriceRequest) -> Plan:
    plan = make_plan(request)
    grid = plan.problem.grid
    if request.simulation.steps or grid.count >= _PLOTTED_STEPS:
        return plan
    # A multiple of an even grid adds no slivers beside its dates.
    steps = math.ceil(_PLOTTED_STEPS / grid.count) * grid.count
    return make_plan(with_settings(request, steps=steps))


def _check_size(request: PathsRequest, plan: Plan) -> None:
    each = len(plan.problem.grid.times) * (1 + len(request.market.assets or ()))
    if request.count * each > _MOST_NUMBERS:
        most = _MOST_NUMBERS // each
        raise Refusal(
            ("count",) if most else ("simulation", "steps"),
            f"an answer holds at most {_MOST_NUMBERS:,} numbers, and each path has {each:,}; "
            f"send {f'a count of at most {most:,}, or ' if most else ''}fewer steps or dates",
        )


class _Recorder(Walk):
    """Pays nothing, and tallies the level and each spot at the end of every step."""

    tallies: list[Value]

    def arrive(self, path: Path, step: Step, moment: Moment, moved: Sequence[Value]) -> Path:
        path = super().arrive(path, step, moment, moved)
        seen = [self.observer.level(path.x), *self.model.spots(path.x)]
        first = moment.step * len(seen)
        self.tallies = [self.scene.time.tally(first + k, value) for k, value in enumerate(seen)]
        return path


def _simulate(problem: Problem, runner: Runner, count: int, seed: int) -> tuple[Array, Array]:
    """Each path's payoff, and its level and spots at each time. A group of one path sums to that path itself."""
    design = Design(count, 1, seed, "philox", "box_muller", purpose="sample")
    with tracing():
        scene = Scene(problem, design)
        recorder = _Recorder(scene, Payoff(), scene.model)
        recorder.value()
        payoff = total(Walk(scene, leg, scene.model).value() for leg in scene.legs)
        program = compile_program([Output(payoff.id)], problem.precision, [tally.id for tally in recorder.tallies])
    today = [scene.level.today, *spots_of(problem.market)]
    rows = runner.group_means(program, scene.inputs, design, problem.grid.count * len(today))
    if not np.isfinite(rows).all():
        message = "a path or its payoff is NaN or infinite; look for an overflow or a division by zero"
        raise Refusal(("contract",), message)
    tracks = np.hstack([np.tile(today, (count, 1)), rows[:, 1:]]).reshape(count, -1, len(today))
    return rows[:, 0], tracks.transpose(0, 2, 1)


def _levels(request: PathsRequest) -> dict[str, float]:
    if isinstance(contract := request.contract, Autocallable):
        initial = initial_terms(contract, spots_of(request.market))["initial_level"]
        return {name: getattr(contract, name) * initial for name in _FRACTION_TERMS}
    return {name: level for name in _LEVEL_TERMS if (level := getattr(contract, name, None)) is not None}


def _unused(request: PathsRequest) -> list[Notice]:
    names = [name for name in ("greeks", "sensitivities") if getattr(request, name)]
    names += [
        f"simulation.{name}"
        for name, default in Simulation()
        if name not in _SETTINGS_USED and getattr(request.simulation, name) not in (default, None)
    ]
    message = f"Sample paths are `count` plain draws, so these have no effect: {', '.join(names)}."
    return [Notice(code="setting_unused", message=message)] if names else []
