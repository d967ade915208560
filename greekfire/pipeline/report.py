"""From what a run found to a trade's result. Nothing is simulated here."""

import math

from greekfire.core.backend import Backend
from greekfire.core.calendar import dates_of
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Estimate, Redemption
from greekfire.core.figures import NO_GROUPS, Figure, Figures, FigureSum
from greekfire.core.schema import trusted
from greekfire.core.settings import Simulation
from greekfire.estimators.redemption import EXPECTED_LIFE, LOSS, called_name, note_of
from greekfire.estimators.rounding import Magnitudes
from greekfire.pipeline.corners import jumps_near_buckets
from greekfire.pipeline.notices import Findings, notices_for
from greekfire.pipeline.pricing import Result
from greekfire.products.closed_form import closed_form

_LARGEST = 1e300
_LEAST_BLUR = 0.0125  # of the spot. Beyond it, or half a step's move, the buckets' errors hold what is left.


def report(found: Findings, backend: Backend) -> Result | Refusal:
    trade, plan = found.trade, found.trade.plan
    pricing, problem = plan.pricing, plan.problem
    if refusal := _not_finite(found):
        return refusal
    figures = _with_unseen_errors(found)
    derivatives = found.job.derivatives.results(found.figures) if found.job.derivatives else {}
    is_exercised = pricing.contract.exercise_terms() is not None
    warnings = notices_for(found, figures)
    if pricing.buckets:
        step = problem.model.typical_volatility(expiry := problem.contract.expiry) * math.sqrt(expiry / problem.steps)
        keys, blur = derivatives["buckets"], max(_LEAST_BLUR, step / 2)
        warnings += tuple(jumps_near_buckets(problem.contract, problem.today, pricing.buckets, keys, blur))
    return Result(
        figures=figures,
        methods={name: trade.estimators[greek].name for name, greek in trade.greek_of.items()},
        settings=_resolved(found, backend),
        warnings=warnings,
        closed_form=closed_form(pricing.contract, pricing.market, pricing.greeks),
        device=backend.device,
        upper_bound=figures["price"] if is_exercised and not plan.fitter else found.upper_bound,  # Waiting is best.
        redemption=_redemption(found) if pricing.redemption else None,
        path_steps=problem.steps * len(problem.model.assets),
        shares_paths=found.job.shapes is not None,
        **derivatives,
    )


def _not_finite(found: Findings) -> Refusal | None:
    for name, figure in found.figures.items():
        if abs(figure.value) + figure.error * figure.groups < _LARGEST:
            continue
        fix = "use float64, or " if found.trade.plan.problem.precision == "float32" else ""
        return Refusal(
            ("contract",) if name == "price" else ("greeks",),
            f"{name} is NaN or infinite on some path; {fix}look for an overflow, a division by zero, or the "
            "logarithm or square root of a negative number",
        )
    return None


def _with_unseen_errors(found: Findings) -> Figures:
    """The price and the Greeks, with the errors that the spread of their groups cannot show."""
    magnitudes, price, figures = Magnitudes(found.trade.plan.problem), found.figures["price"].value, Figures()
    # Park-Miller is one sequence, in which each contract's groups start at different places.
    is_apart = found.job.design.generator == "park_miller"
    for name in ("price", *found.trade.greek_of):
        figure = found.figures[name]
        if is_apart:
            figure = figure._replace(deviations=NO_GROUPS)
        if found.saw_one_outcome and not figure.noise:
            figure = figure._replace(noise=magnitudes.unseen_error(name, price, found.layout.paths))
        if figure.noise:
            figure = figure.with_biases(rounding=magnitudes.rounding_error(name, figure.value, price))
        figures[name] = figure
    return figures


def _redemption(found: Findings) -> Redemption:
    plan = found.trade.plan
    problem = plan.problem
    # Where few paths or none end in some way, the groups' spread understates the error, which is never below one
    # path's worth. With 1.6 of them, an interval around no path at all reaches the 3 that could well have been missed.
    one_path = 0.0 if problem.model.is_noiseless or problem.contract.expiry == 0 else 1.6 / found.layout.paths

    def estimate(figure: Figure, scale: float = 1.0) -> Estimate:
        return figure.with_biases(unseen=scale * one_path).estimate(plan.pricing.simulation.confidence)

    note = note_of(problem)
    may_be_called, times = note.may_be_called, note.dates[0]
    called, called_by, ended = list[Estimate](), list[Estimate](), FigureSum()
    for number in range(len(may_be_called)):
        figure = found.figures.get(called_name(number))
        ended.add(1.0, figure or Figure(0.0))
        called.append(estimate(figure) if figure else estimate(Figure(0.0), 0.0))
        called_by.append(estimate(ended.total(), float(may_be_called[: number + 1].any())))
    ended.add(1.0, found.figures[LOSS])
    early_or_lost = ended.total()
    return Redemption(
        called=tuple(called),
        called_by=tuple(called_by),
        times=times.tolist(),
        dates=dates_of(times, plan.pricing.market),
        loss=estimate(found.figures[LOSS]),
        repaid_at_expiry=estimate(early_or_lost._replace(value=max(1 - early_or_lost.value, 0.0))),
        expected_life=estimate(found.figures[EXPECTED_LIFE], problem.contract.expiry if may_be_called.any() else 0.0),
    )


def _resolved(found: Findings, backend: Backend) -> Simulation:
    plan, layout = found.trade.plan, found.layout
    sampling = plan.sampling
    added = ("importance",) if found.job.design.remoteness and sampling.may_add_importance else ()
    resolved = {
        "engine": "monte_carlo",
        "paths": layout.paths,
        "target_std_error": None,
        "max_seconds": None,
        "backend": backend.name,
        "generator": sampling.generator,
        "replicates": None if layout.is_implied else layout.groups,
        "normals": sampling.normals,
        "scheme": plan.problem.scheme,
        "steps": plan.discretisation.steps,
        "bias_correction": plan.discretisation.bias_correction,
        "crossing": plan.problem.crossing,
        "variance_reduction": (*sampling.reductions, *added),
        "greek_method": found.trade.methods or None,
    }
    return trusted(Simulation, **vars(plan.pricing.simulation) | resolved)
