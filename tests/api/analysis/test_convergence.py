import math

import pytest

from greekfire.analytics import convergence as studies
from greekfire.api.analysis.convergence import ConvergenceRequest, convergence
from greekfire.simulation.execution import Execution
from tests.api.analysis.support import BARRIER, CALL, assert_refused, black_scholes, body
from tests.support import MARKET, PLAIN, assert_near, digits, estimates, run


def study(contract=CALL, market=MARKET, simulation=(), execution=None, **fields):
    request = ConvergenceRequest.model_validate(body(contract, market, simulation, **fields))
    return convergence(request, execution).series


def settings(**simulations):
    return [{"label": label, "simulation": simulation} for label, simulation in simulations.items()]


def test_plain_paths_have_order_one_half_and_sobol_points_do_better():
    plain, auto = study(simulation={"paths": 1 << 18}, greeks=["delta"])
    assert (plain.label, auto.label) == ("plain", "as requested")
    assert [point.result.simulation.paths for point in plain.points] == [1024, 4096, 16384, 65536, 262144]
    assert plain.order == pytest.approx({"price": 0.5, "delta": 0.5}, abs=0.03)
    assert auto.order["price"] > 0.75


def test_the_bias_is_the_estimate_less_the_formula():
    ((point,),) = (each.points for each in study(greeks=["gamma"], path_counts=[4096], settings=settings(a=PLAIN)))
    assert set(point.bias) == {"price", "gamma"}
    for name, estimate in estimates(point.result).items():
        truth, bias = black_scholes()[name], point.bias[name]
        assert (bias.value, *bias.ci) == pytest.approx([each - truth for each in (estimate.value, *estimate.ci)])
        assert bias.std_error == estimate.std_error


def test_a_setting_replaces_only_the_fields_that_it_gives():
    (series,) = study(simulation={"seed": 9, **PLAIN}, path_counts=[2048], settings=settings(a={"normals": "polar"}))
    assert digits(series.points[0].result) == digits(run(CALL, paths=2048, seed=9, normals="polar", **PLAIN))


def test_euler_s_bias_on_a_forward_is_that_of_simple_compounding():
    forward, market, steps = {**CALL, "strike": 0}, {"spot": 100, "volatility": 0.05, "rate": 0.2}, [4, 8, 16]
    (series,) = study(forward, market, {"paths": 1 << 13}, step_counts=steps, settings=settings(a={"scheme": "euler"}))
    for count, point in zip(steps, series.points, strict=True):
        assert_near(point.bias["price"], 100 * ((1 + 0.2 / count) ** count * math.exp(-0.2) - 1), max_error=0.005)
    assert series.order["price"] == pytest.approx(1, abs=0.05)


def test_a_barrier_on_grid_points_has_order_one_half_and_the_bridge_no_bias_to_fit():
    crossings = settings(none={"crossing": "none"}, bridge={"crossing": "bridge"})
    none, bridge = study(
        {**BARRIER, "barrier": 97}, simulation={"paths": 1 << 14}, step_counts=[4, 16, 64], settings=crossings
    )
    assert none.order["price"] == pytest.approx(0.5, abs=0.1)
    assert bridge.order["price"] is None


def test_an_approximation_is_no_measure_of_bias():
    (series,) = study({**CALL, "type": "asian", "fixings": 4}, path_counts=[1024], settings=settings(a=PLAIN))
    assert not series.points[0].result.closed_form.exact
    assert series.points[0].bias == {}
    assert series.order == {"price": None}


@pytest.mark.parametrize(
    ("fields", "loc", "words"),
    [
        ({"path_counts": [10], "step_counts": [1]}, ("step_counts",), "one thing varies"),
        ({"path_counts": [20, 10]}, ("path_counts", 1), "increasing"),
        ({"path_counts": [10], "simulation": {"paths": 5}}, ("simulation", "paths"), "path_counts sets this"),
        ({"settings": settings(a={"paths": 5})}, ("settings", 0, "simulation", "paths"), "path_counts sets this"),
        ({"settings": settings(a={}) * 2}, ("settings", 1, "label"), "used twice"),
        ({"settings": settings(a={"max_seconds": 1})}, ("settings", 0, "simulation", "max_seconds"), "leave this out"),
        ({"settings": settings(a={}, b={"scheme": "qe"})}, ("settings", 1, "simulation", "scheme"), "no qe step"),
        ({"settings": settings(a=PLAIN), "simulation": {"scheme": "qe"}}, ("simulation", "scheme"), "no qe step"),
        (
            {"greeks": ["gamma"], "settings": settings(a={}, b={"greek_method": "pathwise"})},
            ("settings", 1, "simulation", "greek_method"),
            "likelihood_ratio",
        ),
        (
            {"step_counts": [6], "settings": settings(a={"variance_reduction": ["multilevel"], "scheme": "milstein"})},
            ("step_counts",),
            "multiple of 4",
        ),
    ],
)
def test_refusals_name_the_field_and_the_fix(fields, loc, words):
    assert_refused(lambda: study(**fields), loc, words)


def test_the_limit_on_work_holds_for_all_runs_together():
    execution = Execution()
    execution.max_path_steps = 5000
    assert_refused(lambda: study(execution=execution, path_counts=[1024, 2048]), ("path_counts",), "4 points")


def test_a_kernel_that_only_a_long_run_compiles_is_not_in_its_time(monkeypatch):
    seen, price_trade = set(), studies.price_trade

    def compiling(pricing, execution):
        is_new = pricing.simulation.paths not in seen
        seen.add(pricing.simulation.paths)
        return price_trade(pricing, execution)._replace(seconds=9.0 if is_new else 0.5)

    monkeypatch.setattr(studies, "price_trade", compiling)
    (series,) = study(path_counts=[1024, 4096], settings=settings(a=PLAIN))
    assert [point.result.run.seconds for point in series.points] == [0.5, 0.5]
