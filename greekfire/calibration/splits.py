"""Finds quotes that are of another level of the underlying, as a vendor's rows from before a split are.

They agree with each other, and may outnumber the rest, so no test for outliers finds them. The spot tells them apart.
"""

import numpy as np

from greekfire.calibration.carry import Carry
from greekfire.calibration.chain import Chain, Pairs, Rows, runs
from greekfire.calibration.parity import NEAR_THE_MONEY, SEVERAL, nearness
from greekfire.core.black import Array
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

# In logs of the forward.
_SAME_LEVEL = 0.04
_OTHER_LEVEL = 0.2  # Five for four is the least split.
_OTHER_EXPIRYS_LEVEL = 0.35  # VIX's futures may differ by less than this from one to the next,
_CARRY = 0.5  # and any forward by this much more for each year between them.

_UNKNOWN_RATE = 0.2  # How far the discount factors may yet be out.
_REASON = "before a split: it is priced on another level of the underlying than the spot"


def leave_out_other_levels(chain: Chain, carry: Carry) -> list[Notice]:
    used_before = int(chain.used.sum())
    pairs = chain.pairs()
    is_alone = chain.used & chain.is_priced
    is_alone[np.concatenate(pairs)] = False
    lone = {float(chain.expiries[rows[0]]): rows for rows in chain.by_expiry(is_alone)}
    gaps = {}
    for run in with_checkpoints(runs(chain.expiries[pairs.calls])):
        expiry = float(chain.expiries[pairs.calls[run[0]]])
        gap = _sort_out(chain, carry, pairs.subset(run), lone.get(expiry, np.empty(0, np.intp)))
        if gap is not None:
            gaps[expiry] = gap
    chain.leave_out(np.isin(chain.expiries, _expiries_apart(gaps)), _REASON)
    for rows in with_checkpoints(chain.by_expiry(chain.used & chain.is_priced)):
        _cut_rising_wings(chain, carry, rows)
    if not (count := used_before - int(chain.used.sum())):
        return []
    message = (
        f"{count:,} quotes are priced on a level far from the spot of {carry.spot:.6g}, as rows from before a split "
        "are, and are left out. Check that the spot is today's."
    )
    return [Notice(code="quotes_before_split", message=message)]


def _sort_out(chain: Chain, carry: Carry, pairs: Pairs, lone: Rows) -> float | None:
    """For one expiry. It gives the log of the forward that is kept over the spot's, if the pairs show one."""
    expiry = chain.expiries[pairs.calls[:1]]
    spread = (chain.prices[pairs.calls] - chain.prices[pairs.puts]) / carry.discount(expiry)
    forwards = np.maximum(chain.strikes[pairs.calls] + spread, 1e-300)
    logs = np.log(forwards)
    ordered = np.sort(logs)
    agreeing = ordered.searchsorted(logs + _SAME_LEVEL) - ordered.searchsorted(logs - _SAME_LEVEL)
    is_shared = (agreeing >= SEVERAL) & (forwards > 1e-300)
    is_near = nearness(chain, pairs) > NEAR_THE_MONEY
    expected = float(np.log(carry.forward(expiry)[0]))
    is_credible = is_near & (is_shared | (np.abs(logs - expected) < _OTHER_LEVEL / 2))
    candidates = logs[is_credible] if is_credible.any() else logs[is_shared]
    if not len(candidates):
        return None
    own = float(candidates[np.abs(candidates - expected).argmin()])
    doubt = np.abs(spread) * np.expm1(_UNKNOWN_RATE * expiry) + chain.noise[pairs.calls] + chain.noise[pairs.puts]
    is_other = np.abs(forwards - np.exp(own)) > doubt + np.expm1(_OTHER_LEVEL) * np.minimum(forwards, np.exp(own))
    # A stale quote deep in the money is off parity too, but those beside it are not, and its twin is good.
    is_other &= is_shared
    if (is_other & is_near).any():
        chain.leave_out(np.concatenate(pairs.subset(is_other)), _REASON)
        other, strikes = np.median(logs[is_other & is_near]), np.log(chain.strikes[lone])
        chain.leave_out(lone[np.abs(strikes - other) < np.abs(strikes - own)], _REASON)
    return own - expected


def _expiries_apart(gaps: dict[float, float]) -> list[float]:
    """Going out from the expiry that best suits the spot, those whose forwards jump away from the last one's."""
    if not gaps:
        return []
    best = min(gaps, key=lambda expiry: abs(gaps[expiry]))
    apart = []
    for expiries in ([each for each in gaps if each > best], [each for each in reversed(gaps) if each < best]):
        last = best
        for expiry in expiries:
            if abs(gaps[expiry] - gaps[last]) > _OTHER_EXPIRYS_LEVEL + _CARRY * abs(expiry - last):
                apart.append(expiry)
            else:
                last = expiry
    return apart


def _cut_rising_wings(chain: Chain, carry: Carry, rows: Rows) -> None:
    """With no pairs to show it: far out of the money, options in a row cost more than the one at the money."""
    forward = carry.forward(chain.expiries[rows[:1]])
    for sign, side in ((1, rows[chain.is_call[rows]]), (-1, rows[~chain.is_call[rows]][::-1])):
        outwards = sign * np.log(chain.strikes[side] / forward)
        is_central = np.abs(outwards) < _OTHER_LEVEL
        if not is_central.any():
            continue
        # A put at a tenth of the level costs a tenth as much, so puts are compared for each unit of their strikes.
        costs: Array = chain.prices[side] / (1 if sign > 0 else chain.strikes[side])
        at_the_money = costs[np.argsort(np.abs(outwards))[: min(SEVERAL, is_central.sum())]].max()
        is_dear = (outwards > _OTHER_LEVEL) & (costs > 1.5 * at_the_money)
        in_a_row = np.flatnonzero(np.convolve(is_dear, np.ones(SEVERAL, int)) == SEVERAL)
        if len(in_a_row):
            beyond = outwards >= outwards[in_a_row[0] - SEVERAL + 1]
            chain.leave_out(side[beyond], _REASON)
