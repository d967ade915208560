"""Do the error bars hold the truth? `make coverage` runs this at length, and test_sweep.py briefly."""

import argparse
from typing import NamedTuple

import numpy as np

import greekfire
from tests.error_bars.cases import MODELS
from tests.support import estimates


class Miss(NamedTuple):
    errors: float  # from the truth, with a sign
    is_covered: bool
    relative_error: float
    warnings: tuple[str, ...]
    where: str


def misses(model, draws, paths, seed=0):
    for draw in range(draws):
        contract, market, truth = MODELS[model](np.random.default_rng([seed, draw]))
        # Models that shared a seed would miss alike, and count as one draw.
        simulation = {"paths": paths, "seed": draw * len(MODELS) + list(MODELS).index(model), "backend": "cpu"}
        answer = greekfire.price(contract=contract, market=market, greeks=list(truth)[1:], simulation=simulation)
        codes = tuple(notice.code for notice in answer.warnings if notice.code != "exercise_bias")  # Every rule has it.
        for name, each in estimates(answer).items():
            is_covered, error = each.ci[0] <= truth[name] <= each.ci[1], each.std_error
            relative_error = error / max(abs(truth[name]), error)
            yield Miss((each.value - truth[name]) / error, is_covered, relative_error, codes, f"{model} {draw} {name}")


def _row(label, found):
    errors = np.array([miss.errors for miss in found])
    covered, warned = np.mean([[miss.is_covered, bool(miss.warnings)] for miss in found], axis=0)
    spread, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    return (
        f"| {label} | {len(found)} | {covered:.1%} | {errors.mean():+.2f} | {spread:.2f} | {worst:.1f} | {warned:.0%} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=50, help="for each model")
    parser.add_argument("--paths", type=int, default=1 << 17)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    options, found = parser.parse_args(), []
    print("| model | figures | inside the 95% interval | mean miss | root mean square | worst | warned |")
    print("|---|---|---|---|---|---|---|")
    for model in options.models:
        own = list(misses(model, options.draws, options.paths))
        print(_row(model, own), flush=True)
        found += own
    print(_row("all", found))
    for miss in found:
        if abs(miss.errors) > 3 or miss.warnings:
            print(f"{miss.where}: {miss.errors:+.1f} errors of {miss.relative_error:.2%}", *miss.warnings)


if __name__ == "__main__":
    main()
