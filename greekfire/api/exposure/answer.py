"""A netting set's exposure, and its table."""

from typing import Any, ClassVar

from pydantic import Field

from greekfire.api.files.positions.csv_writer import write_rows
from greekfire.core.display import Table, Tabular
from greekfire.core.estimates import Estimate, Notice
from greekfire.core.schema import Schema

_FIGURES = ("expected_value", "expected_exposure", "expected_negative_exposure", "potential_exposure")


class ProfilePoint(Schema):
    """The set at one time. All but the potential exposure are discounted to today."""

    time: float
    expected_value: Estimate
    """Before any collateral."""
    expected_exposure: Estimate
    expected_negative_exposure: Estimate
    potential_exposure: Estimate


class ExposureRun(Schema):
    """How the figures were found."""

    paths: int
    steps: int
    """Of the finest timeline."""
    backend: str
    trades_by_regression: int
    """The others have a formula on every path, or nothing left to pay."""
    regression_paths: int


class ExposureAnswer(Tabular):
    """A netting set's exposure, in the book's currency."""

    _index: ClassVar[str | None] = "time"

    profile: tuple[ProfilePoint, ...]
    quantile: float
    cva: Estimate | None = None
    greeks: dict[str, Estimate] = Field(default_factory=dict)
    """The CVA's."""
    currency: str | None = None
    run: ExposureRun
    warnings: tuple[Notice, ...] = ()

    def _totals(self) -> dict[str, Estimate]:
        return {"cva": self.cva, **self.greeks} if self.cva else {}

    def _table(self) -> Table:
        header = [
            "time",
            "expected value",
            "expected exposure",
            "negative exposure",
            f"{100 * self.quantile:g}% exposure",
        ]
        rows = [[f"{point.time:.4g}", *(str(getattr(point, name)) for name in _FIGURES)] for point in self.profile]
        notes = ["times are in years; all but the last column are discounted to today"]
        notes += [f"{name}: {each}" for name, each in self._totals().items()]
        return Table(header, rows, [*notes, *(f"warning: {notice.message}" for notice in self.warnings)])

    def _records(self) -> list[dict[str, Any]]:
        records: list[dict[str, Any]] = [{"time": point.time} for point in self.profile]
        for record, point in zip(records, self.profile, strict=True):
            for name in _FIGURES:
                record[name], record[f"{name}_std_error"] = getattr(point, name).value, getattr(point, name).std_error
        return records


def exposure_as_csv(answer: ExposureAnswer) -> str:
    """A row for each time, and then one for the CVA, each of its Greeks and each warning."""
    rows = [{"row": "profile", **record} for record in answer._records()]
    columns = [*rows[0], "value", "std_error", "remark"]
    rows += [{"row": name, "value": each.value, "std_error": each.std_error} for name, each in answer._totals().items()]
    rows += [{"row": "warning", "remark": notice.message} for notice in answer.warnings]
    return write_rows(columns, rows)
