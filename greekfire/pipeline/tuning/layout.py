"""How many independent groups the paths form, and how large each is."""

from typing import NamedTuple

from greekfire.core.errors import Refusal
from greekfire.core.settings import Simulation
from greekfire.pipeline.tuning.reductions import MATCHING, STRATA, Sampling

LEAST_GROUPS = 8  # With fewer, an error bar says too little.
_LANES = 32  # Groups of a multiple of this waste no SIMD lane or GPU thread.
_PLAIN_GROUPS = 4096  # They pin the error bar itself down to about 1%.
_WIDE_GROUPS = 128  # Where each group returns a whole gradient.
_SCRAMBLES = 32
_LARGEST_GROUP = 1 << 30
_LEAST_MATCHED = 256
_LONGEST_ROUND = 1024


class Layout(NamedTuple):
    groups: int
    group_size: int
    is_implied: bool  # the count of paths alone gives this layout again

    @property
    def paths(self) -> int:
        return self.groups * self.group_size


def lay_out(paths: int, asked: Simulation, sampling: Sampling, *, is_wide: bool) -> Layout:
    """A layout of at least `paths`. Laying out its own paths and groups gives it again."""
    replicates = asked.replicates if isinstance(asked.replicates, int) else None
    pair = 2 if "antithetic" in sampling.reductions else 1
    is_stratified, is_matched = (bool(set(sampling.reductions) & set(names)) for names in (STRATA, MATCHING))
    if sampling.generator == "sobol":
        size = (
            _power_above(-(-paths // replicates))
            if replicates
            else _power_below(min(paths // _SCRAMBLES, _LARGEST_GROUP))
        )
        size = max(size, pair)
    elif is_stratified:
        size = -(-paths // replicates) if replicates else _power_below(paths // (_WIDE_GROUPS if is_wide else 512))
        size = _round_up(size, pair * round_size(max(size, 16 * pair) // pair))
    elif is_matched:
        size = max(_round_up(-(-paths // (replicates or _SCRAMBLES)), 2), _LEAST_MATCHED)
    elif replicates:
        size = _round_up(-(-paths // replicates), pair)
    else:
        return _plain(paths, pair, _WIDE_GROUPS if is_wide else _PLAIN_GROUPS)
    if size > 2 * _LARGEST_GROUP:
        raise Refusal(
            ("simulation", "replicates"), f"a replicate holds at most {2 * _LARGEST_GROUP:,} paths; send more"
        )
    return Layout(replicates or max(-(-paths // size), 2 * LEAST_GROUPS), size, is_implied=False)


def round_size(draws_per_group: int) -> int:
    """The draws that cover every stratum once."""
    return min(_power_below(draws_per_group), _LONGEST_ROUND)


def _plain(paths: int, pair: int, most_groups: int) -> Layout:
    """Prefers a size that divides the paths, so that they stay as asked."""
    paths = _round_up(max(paths, 2 * LEAST_GROUPS * pair), pair)
    while True:
        least = min(max(-(-paths // most_groups), min(_LANES, paths // 512), pair), _LARGEST_GROUP)
        for unit in (_LANES, pair):
            first = _round_up(least, unit)
            for size in range(first, min(2 * least, first + 256 * unit) + 1, unit):
                if paths % size == 0 and paths // size >= 2 * LEAST_GROUPS:
                    return Layout(paths // size, size, is_implied=True)
        paths = _round_up(paths + 1, _round_up(least, _LANES if least >= _LANES else pair))


def _round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def _power_below(count: int) -> int:
    return 1 << max(count.bit_length() - 1, 0)


def _power_above(count: int) -> int:
    return 1 << (count - 1).bit_length()
