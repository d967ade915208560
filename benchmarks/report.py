"""Writes a run's table and chart into the performance page."""

import re
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.measures import Row

_RESULTS = re.compile(r"(?<=<!-- results -->\n).*(?=<!-- end of results -->)", re.DOTALL)
_OURS, _THEIRS = "#d9541e", "#8a94a0"


def table(rows: Sequence[Row]) -> str:
    lines = ["| measure | figures | result |", "|---|---|---|", *(f"| {' | '.join(row)} |" for row in rows)]
    return "\n".join(lines)


def rewrite_page(page: Path, results: str) -> None:
    text, places = _RESULTS.subn(lambda _: results + "\n", page.read_text(encoding="utf-8"))
    if not places:
        raise RuntimeError(f"{page} has lost the comments that mark its results")
    page.write_text(text, encoding="utf-8")


def draw_chart(path: Path, rates: dict[str, float], times: dict[str, float]) -> None:
    figure = Figure(figsize=(10, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    _bars(left, "Plain paths: million steps a second", {name: rate / 1e6 for name, rate in rates.items()})
    _bars(right, "Seconds to an error of 1e-4 (log scale)", times)
    right.set(xscale="log", xlim=(min(times.values()) / 5, max(times.values()) * 5))
    right.set_xticks([])
    right.minorticks_off()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "greekfire"}):
        figure.savefig(path, metadata={"Date": None} if path.suffix == ".svg" else None)


def _bars(axes: Axes, title: str, values: dict[str, float]) -> None:
    colours = [_OURS if name.startswith("greekfire") else _THEIRS for name in values]
    axes.bar_label(axes.barh(list(values), list(values.values()), color=colours), fmt=_label, padding=3)
    axes.set_title(title, loc="left", fontsize=11)
    axes.set_xticks([])
    axes.margins(x=0.12)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _label(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
