import base64
from pathlib import Path
from typing import Any, BinaryIO

import click

from greekfire.api.reading import read_json
from greekfire.api.risk.answer import RiskAnswer
from greekfire.api.risk.request import QUERY_OPTIONS, read_report, settings_in
from greekfire.api.risk.writing import risk_as_csv, risk_as_workbook
from greekfire.core.errors import Refusal

from .exits import SOME_TRADES_FAILED
from .files import echo_json, echo_table, name_of
from .flags import PriceFlags
from .jobs import closes_option, job_of, json_option, market_option, url_option
from .markets import MarketFile, read_market, read_markets
from .progress import Report, progress_bar

_SCENARIO_FORM = "NAME:spot=-20%,volatility.SPX=0.15,days=1"


@click.command("risk", cls=PriceFlags)
@click.argument("file", type=click.File("rb"))
@market_option
@closes_option
@click.option("--group-by", metavar="NAME", help="A column of the file, or a key of the trades' tags.")
@click.option("--smile", metavar="sticky_strike|sticky_moneyness", help="How a surface moves with the spot.")
@click.option("--bucket-times", metavar="LIST", help="For vega, rho and dividends by time, such as 1M,3M,1Y.")
@click.option("--bucket-moneyness", metavar="LIST", help="For vega by strike too, such as 0.8,0.9,1,1.1.")
@click.option("--scenario", "shifts", multiple=True, metavar="TEXT", help=f"One to revalue in: {_SCENARIO_FORM}.")
@click.option("--scenarios", type=click.File("rb"), metavar="FILE", help="A list of them in JSON.")
@click.option("--history", type=click.File("rb"), metavar="FILE", help="Daily closes, whose moves are the scenarios.")
@click.option("--value-at-risk", metavar="X", help="Its confidence, such as 99%.")
@click.option(
    "--previous",
    type=MarketFile(),
    multiple=True,
    metavar="FILE",
    help="A market of an earlier day, to explain the change since. Give it once for each underlying.",
)
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print the report as CSV, a figure a row.")
@click.option(
    "--output", type=click.Path(dir_okay=False, path_type=Path), help="Also save it, as .xlsx, .csv or .json."
)
@url_option
def command(
    file: BinaryIO,
    markets: tuple[BinaryIO, ...],
    closes: BinaryIO | None,
    shifts: tuple[str, ...],
    scenarios: BinaryIO | None,
    history: BinaryIO | None,
    previous: tuple[BinaryIO, ...],
    as_json: bool,
    as_csv: bool,
    output: Path | None,
    url: str | None,
    **fields: str | None,
) -> None:
    """Report the risk of the book in FILE: JSON, CSV or .xlsx. Each trade gets the best engine for it.

    \b
      greekfire risk positions.csv --market spx.json --multiplier 100 --group-by account \\
                     --bucket-times 1M,3M,1Y --bucket-moneyness 0.9,1,1.1 --scenario crash:spot=-20%,volatility=0.15
      greekfire risk positions.csv --market spx.json --history closes.csv --value-at-risk 99% --output risk.xlsx
      greekfire risk book.json --market today.json --previous yesterday.json
    """
    if as_csv and as_json:
        raise click.UsageError("--csv cannot go with --json")
    if output and output.suffix.lower() not in _WRITERS:
        raise click.UsageError("--output takes a name that ends in .xlsx, .csv or .json")
    flags = {name: value for name, value in fields.items() if value is not None}
    own = settings_in({name: flags.pop(name) for name in (*QUERY_OPTIONS, "value_at_risk") if name in flags})
    if listed := [*(_listed(scenarios) if scenarios else ()), *map(_scenario, shifts)]:
        own["scenarios"] = listed
    if history:
        options = {name: flags[name] for name in ("dates", "decimal") if name in flags}
        own["history"] = {"file": {"base64": base64.b64encode(history.read()).decode(), "options": options}}
    if previous:
        own["previous"] = [read_market(each) for each in previous]
    job = job_of(file, read_markets(markets), closes.read() if closes else None, flags)
    if not job.is_book:
        raise Refusal((), 'send a book, with "trades"; greekfire price values one contract')
    with progress_bar() as report:
        answer = _answer(job.with_fields(own).body, url, report)
    if as_json:
        echo_json(answer)
    elif as_csv:
        click.echo(_WRITERS[".csv"](answer), nl=False)
    else:
        echo_table(answer)
    if output:
        _save(output, _WRITERS[output.suffix.lower()](answer))
    if any(each.error for each in answer.trades) or any(each.error for each in answer.scenarios):
        raise click.exceptions.Exit(SOME_TRADES_FAILED)


_WRITERS: dict[str, Any] = {
    ".xlsx": risk_as_workbook,
    ".csv": lambda answer: risk_as_csv(answer).encode(),
    ".json": lambda answer: answer.model_dump_json(indent=2).encode(),
}


def _answer(body: bytes, url: str | None, report: Report | None) -> RiskAnswer:
    if url:
        from .remote import Server

        return Server(url).ask("/v1/risk", body, {}, RiskAnswer, report)
    from greekfire.api.risk.report import risk_report

    return risk_report(read_report(body, {}), progress=(lambda done: report(done.model_dump())) if report else None)


def _listed(file: BinaryIO) -> list[Any]:
    found = read_json(file.read())
    found = found.get("scenarios") if isinstance(found, dict) else found
    if not isinstance(found, list):
        raise Refusal((f"--scenarios {name_of(file)}",), 'send a list, such as [{"name": "crash", "spot": "-20%"}]')
    return found


def _scenario(text: str) -> dict[str, Any]:
    name, has_name, shifts = text.rpartition(":")
    scenario: dict[str, Any] = {"name": name if has_name else text}
    for shift in shifts.split(","):
        place, has_size, size = shift.partition("=")
        kind, is_named, underlying = place.strip().partition(".")
        earlier = scenario.get(kind := "volatility" if kind == "vol" else kind, {})
        if not has_size or not isinstance(earlier, dict) or (earlier and not is_named):
            raise click.UsageError(f"write --scenario as {_SCENARIO_FORM}, with each shift for all names or by name")
        scenario[kind] = {**earlier, underlying: size} if is_named else size
    return scenario


def _save(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise Refusal(("--output",), f"{path} cannot be written: {error.strerror}") from None
