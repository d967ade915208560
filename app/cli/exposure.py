from typing import Any, BinaryIO

import click

from greekfire.api.exposure.answer import ExposureAnswer, exposure_as_csv
from greekfire.api.exposure.request import netting_in_json
from greekfire.api.flat import split_list
from greekfire.api.reading import read_json
from greekfire.core.errors import Refusal

from .files import echo_json, echo_table
from .flags import PriceFlags
from .jobs import closes_option, job_of, json_option, market_option, url_option
from .markets import read_markets
from .progress import Report, progress_bar

_PARTS = {"collateral": ("threshold", "margin_period"), "counterparty": ("hazard_rate", "recovery")}


@click.command("exposure", cls=PriceFlags)
@click.argument("file", type=click.File("rb"))
@market_option
@closes_option
@click.option("--times", metavar="LIST", help="The dates of the profile, such as 1M,3M,1Y,2Y.")
@click.option("--quantile", metavar="X", help="Of the potential exposure: 95% unless given.")
@click.option("--threshold", metavar="X", help="We hold collateral for the value above it.")
@click.option("--margin-period", metavar="TIME", help="How far collateral lags the value, such as 14D.")
@click.option("--hazard-rate", metavar="X", help="The counterparty's, for the CVA.")
@click.option("--recovery", metavar="X", help="40% unless given.")
@click.option("--greeks", metavar="LIST", help="Of the CVA: delta, gamma, vega or rho.")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print the profile as CSV.")
@url_option
def command(
    file: BinaryIO,
    markets: tuple[BinaryIO, ...],
    closes: BinaryIO | None,
    as_json: bool,
    as_csv: bool,
    url: str | None,
    **fields: str | None,
) -> None:
    """Report the exposure of the netting set in FILE, and its CVA: JSON, CSV or .xlsx.

    \b
      greekfire exposure netting_set.json
      greekfire exposure positions.csv --market spx.json --times 1M,3M,6M,1Y --threshold 1e6 --margin-period 14D \\
                         --hazard-rate 2% --greeks delta,vega --csv
    """
    if as_csv and as_json:
        raise click.UsageError("--csv cannot go with --json")
    flags = {name: value for name, value in fields.items() if value is not None}
    own: dict[str, Any] = {name: flags.pop(name) for name in ("times", "quantile") if name in flags}
    if "times" in own:
        own["times"] = split_list(f"[{own['times'].strip('[]')}]")
    parts = {part: {name: flags.pop(name) for name in names if name in flags} for part, names in _PARTS.items()}
    job = job_of(file, read_markets(markets), closes.read() if closes else None, flags)
    if not job.is_book:
        raise Refusal((), 'send a book, with "trades"; a netting set may have just one')
    sent = read_json(job.with_fields(own).body)
    for part, given in parts.items():
        if given:  # A flag replaces one field of the file's own.
            in_file = sent.get(part)
            own[part] = {**in_file, **given} if isinstance(in_file, dict) else given
    with progress_bar() as report:
        answer = _answer(job.with_fields(own).body, url, report)
    if as_json:
        echo_json(answer)
    elif as_csv:
        click.echo(exposure_as_csv(answer), nl=False)
    else:
        echo_table(answer)


def _answer(body: bytes, url: str | None, report: Report | None) -> ExposureAnswer:
    if url:
        from .remote import Server

        return Server(url).ask("/v1/exposure", body, {}, ExposureAnswer, report)
    from greekfire.api.exposure.report import exposure_report

    progress = (lambda done: report(done.model_dump())) if report else None
    return exposure_report(netting_in_json(read_json(body)), progress=progress)
