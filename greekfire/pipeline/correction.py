"""From the group means of a run on nested timelines to figures in continuous time, with the bias that is left."""

from collections.abc import Sequence

import numpy as np

from greekfire.core.figures import Figures
from greekfire.core.statistics import clear_of_noise, figures_of
from greekfire.estimators.richardson import extrapolate
from greekfire.pipeline.lower import BIAS_OF
from greekfire.pipeline.pricing import GroupMeans

_MEANS_AT_ONCE = 1 << 13  # trades times groups, whose statistics are worked out together


@np.errstate(all="ignore")
def corrected(runs: Sequence[Sequence[GroupMeans]], orders: Sequence[float | None]) -> list[Figures]:
    """`runs` are by timeline, the coarsest first, and then by trade. `orders` are those of the trades' biases.

    Many trades are taken at once, since NumPy's overhead is most of the cost. The finest run may have fewest groups.
    """
    finest = runs[-1]
    groups, found = len(finest[0]["price"]), [Figures() for _ in finest]
    at_once = max(_MEANS_AT_ONCE // groups, 1)
    for order in set(orders):
        alike = [index for index, own in enumerate(orders) if own == order]
        for indices in (alike[start : start + at_once] for start in range(0, len(alike), at_once)):
            keys = [(index, name) for index in indices for name in finest[index] if not name.startswith(BIAS_OF)]
            if len(runs) == 1 or order is None:
                figures = figures_of({(index, name): finest[index][name] for index, name in keys})
            else:
                tables = np.array([[run[index][name][:groups] for index, name in keys] for run in runs])
                means, residuals = extrapolate(tables[-1], list(np.diff(tables, axis=0)), order)
                figures = figures_of(dict(zip(keys, means, strict=True)))
                for key, residual in zip(keys, residuals.tolist(), strict=True):
                    figures[key] = figures[key].with_biases(time_step=residual)
            for (index, name), figure in figures.items():
                bump = finest[index].get(BIAS_OF + name)
                found[index][name] = (
                    figure if bump is None else figure.with_biases(bump=clear_of_noise(bump[None]).item())
                )
    return found
