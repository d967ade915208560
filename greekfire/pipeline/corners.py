"""Warns of a jump in a payoff that lies too near a bucket to be placed.

A jump feels the slope of a bucket's weight, and that slope turns at the bucket's moneyness. Steps and meshes blur the
two sides together, alike on every refinement, so no error bar shows it.
"""

from collections.abc import Container, Iterator

from greekfire.core.buckets import Buckets
from greekfire.core.estimates import Notice
from greekfire.products.base import Contract
from greekfire.products.payoff import Today

_ON_CORNER = 1e-7  # There each side counts by half, as it should.


def jumps_near_buckets(
    contract: Contract, today: Today, buckets: Buckets, keys: Container[str], blur: float
) -> Iterator[Notice]:
    """`keys` are those that have buckets. `blur` is a share of the spot."""
    corners, level = buckets.moneyness, today.level
    if len(corners) == 1 or (level.is_linear and not level.is_single):  # A basket has no jump in any one spot.
        return
    jumps = {term: at for term, at in contract.levels(today).items() if contract.jumps_at(term)}
    for asset, (name, spot) in enumerate(zip(today.names, today.spots, strict=True)):
        has_buckets = level.weights[asset] > 0 and ("vega" in keys or f"vega.{name}" in keys)
        for term, at in jumps.items() if has_buckets else ():
            gap, corner = min((abs(today.as_a_spot(at, asset) / spot / each - 1), each) for each in corners)
            if _ON_CORNER < gap < blur:
                whose = f"For {name!r}, the" if len(today.spots) > 1 else "The"
                yield Notice(
                    code="jump_near_bucket",
                    message=f"{whose} {term} is within {100 * gap:.2g}% of the bucket at {corner:g}. The split of vega "
                    "between that bucket and its neighbours may be far off, though their sum is right. Put the "
                    "buckets' moneyness further from it.",
                )
