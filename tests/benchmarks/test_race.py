"""No entrant is timed until its price is right."""

import pytest

from benchmarks.peers import numpy_chunks, quantlib
from benchmarks.peers.estimate import Estimate
from benchmarks.race import Result, peer, race
from greekfire.app.workloads import ASIAN, AUTOCALLABLE, BERMUDAN


def saying(workload, value):
    return peer(lambda paths: Estimate(value, 0.01), workload, 100)


def test_a_wrong_price_stops_the_race():
    with pytest.raises(RuntimeError, match="hasty prices the daily Asian"):
        race({"careful": saying(ASIAN, 5.79), "hasty": saying(ASIAN, 5.9)}, rounds=1)


def test_with_no_known_price_the_entrants_must_agree():
    first = saying(AUTOCALLABLE, 92.6)
    assert race({"a": first, "b": saying(AUTOCALLABLE, 92.62)}, rounds=1)["b"].path_steps == 1200
    with pytest.raises(RuntimeError, match="b prices"):
        race({"a": first, "b": saying(AUTOCALLABLE, 92.8)}, rounds=1)


def test_a_tenth_of_the_error_takes_a_hundred_times_as_long():
    assert Result(2.0, Estimate(5.0, 1e-3), 1).seconds_to(1e-4) == pytest.approx(200)


@pytest.mark.parametrize(("loop", "paths"), [(numpy_chunks.asian, 2**15), (quantlib.asian_with_control, 2**10)])
def test_peers_price_the_same_contract(loop, paths):
    value, error = loop(paths)
    assert abs(value - ASIAN.price) < 5 * error < 0.25


def test_quantlibs_regression_prices_the_same_bermudan():
    value, error = quantlib.bermudan(2**15)
    assert abs(value - BERMUDAN.price) < 5 * error < 0.2
