"""A few paths of the engine's own models, for plotting."""

from typing import Annotated

from pydantic import Field

from greekfire.analytics.sample_paths import draw_paths, fine_plan
from greekfire.api.request import PriceRequest
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice
from greekfire.core.scalars import Whole
from greekfire.core.schema import Schema, is_absent
from greekfire.core.settings import Simulation
from greekfire.pipeline.ageing import aged_trade
from greekfire.pipeline.plan import Plan
from greekfire.pipeline.pricing import Pricing
from greekfire.simulation.execution import Execution, Runner

_MOST_NUMBERS = 500_000
_SETTINGS_USED = ("seed", "backend", "precision", "scheme", "steps", "crossing")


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
    plan = fine_plan(aged_trade(Pricing(contract, market, (), False, used)), execution)
    _check_size(request, plan)
    runner = Runner(execution, execution.backend(used.backend))
    payoffs, tracks = draw_paths(plan, runner, request.count)
    has_spot = contract.underlying is not None or len(market.underlyings) == 1
    names = [asset.name for asset in market.assets or ()]
    paths = (
        SamplePath(spot=spot if has_spot else None, assets=dict(zip(names, own, strict=False)) or None, payoff=payoff)
        for payoff, (spot, *own) in zip(payoffs.tolist(), tracks.tolist(), strict=True)
    )
    return PathsAnswer(
        times=plan.problem.timeline.times.tolist(),
        paths=tuple(paths),
        levels=plan.problem.contract.levels(plan.problem.today),
        warnings=(*plan.notices, *_unused(request)),
    )


def _check_size(request: PathsRequest, plan: Plan) -> None:
    each = len(plan.problem.timeline.times) * (1 + len(request.market.assets or ()))
    if request.count * each > _MOST_NUMBERS:
        most = _MOST_NUMBERS // each
        raise Refusal(
            ("count",) if most else ("simulation", "steps"),
            f"an answer holds at most {_MOST_NUMBERS:,} numbers, and each path has {each:,}; "
            f"send {f'a count of at most {most:,}, or ' if most else ''}fewer steps or dates",
        )


def _unused(request: PathsRequest) -> list[Notice]:
    names = [name for name in ("greeks", "sensitivities", "redemption") if getattr(request, name)]
    names += [
        f"simulation.{name}"
        for name, default in Simulation()
        if name not in _SETTINGS_USED and getattr(request.simulation, name) not in (default, None)
    ]
    message = f"Sample paths are `count` plain draws, so these have no effect: {', '.join(names)}."
    return [Notice(code="setting_unused", message=message)] if names else []
