"""Writes a risk report as CSV or as a workbook."""

import io
from typing import Any

from xlsxwriter import Workbook

from greekfire.api.files.positions.csv_writer import write_rows
from greekfire.api.risk.answer import RiskAnswer
from greekfire.kernel.checkpoints import with_checkpoints

_COLUMNS = ("section", "name", "underlying", "figure", "time", "moneyness", "value", "std_error", "remark")


def risk_as_csv(answer: RiskAnswer) -> str:
    """One table, with a row for each figure."""
    rows: list[dict[str, Any]] = []

    def add(section: str, name: object, figures: dict[str, Any] | None) -> None:
        for key, estimate in (figures or {}).items():
            kind, _, underlying = key.partition(".")
            cells = {"underlying": underlying, "figure": kind, "value": estimate.value, "std_error": estimate.std_error}
            rows.append({"section": section, "name": name, **cells})

    sections = answer.sections()
    add("total", "", answer.total)
    for name, figures in answer.groups.items():
        add("group", name, figures)
    for trade in with_checkpoints(answer.trades):
        add("trade", trade.id, trade.figures)
    for row in sections.get("trades", ()):
        rows += [
            {"section": "trade", "name": row["id"], "figure": kind, "remark": row[kind]}
            for kind in ("error", "warnings")
            if row.get(kind)
        ]
    for section, title in (("buckets", "bucket"), ("scenarios", "scenario"), ("tail", "tail"), ("explain", "explain")):
        for row in sections.get(section, ()):
            own = {"name": row.get("scenario"), "figure": "change", "remark": row.get("error")}
            rows.append({"section": title, **own, **{name: row[name] for name in _COLUMNS if name in row}})
    rows += [{"section": "warning", "name": notice.code, "remark": notice.message} for notice in answer.warnings]
    return write_rows(_COLUMNS, rows)


def risk_as_workbook(answer: RiskAnswer) -> bytes:
    """A sheet for each table. Text is always stored as text, so no cell is a formula or a link."""
    output = io.BytesIO()
    with Workbook(output, {"in_memory": True}) as workbook:
        bold = workbook.add_format({"bold": True})
        for title, rows in answer.sections().items():
            sheet, columns = workbook.add_worksheet(title), list(dict.fromkeys(name for row in rows for name in row))
            sheet.write_row(0, 0, columns, bold)
            sheet.freeze_panes(1, 0)
            sheet.set_column(0, len(columns), 18)
            for number, row in with_checkpoints(enumerate(rows, 1)):
                for place, cell in enumerate(map(row.get, columns)):
                    if isinstance(cell, str):
                        sheet.write_string(number, place, cell)
                    elif cell is not None:
                        sheet.write_number(number, place, cell)
    return output.getvalue()
