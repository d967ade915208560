from contextlib import suppress
from typing import BinaryIO

import click
from pydantic import ValidationError

from greekfire.api.answer import PriceAnswer
from greekfire.api.book.answer import PortfolioAnswer
from greekfire.api.book.book import read_book
from greekfire.api.files.positions.csv_writer import write_book
from greekfire.core.errors import Refusal

from .exits import SOME_TRADES_FAILED
from .files import echo_json, echo_table
from .flags import PriceFlags
from .jobs import Job, closes_option, job_of, json_option, market_option, url_option
from .markets import read_markets
from .progress import Report, progress_bar

_SIZES = {"paths", "target_std_error", "max_seconds"}
_FEWER_PATHS = (
    "For a quicker answer with wider error bars, press Ctrl-C and add --paths 16384. The default is 1,048,576."
)


@click.command("price", cls=PriceFlags)
@click.argument("file", type=click.File("rb"), required=False)
@market_option
@closes_option
@click.option("--greeks", metavar="LIST", help="Such as delta,gamma, or all.")
@click.option("--sensitivities", is_flag=True, help="Add the derivative to every market input.")
@click.option("--redemption", is_flag=True, help="Add a note's chances of call and loss, and its expected life.")
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print a book's answer as CSV.")
@url_option
def command(
    file: BinaryIO | None,
    markets: tuple[BinaryIO, ...],
    closes: BinaryIO | None,
    sensitivities: bool,
    redemption: bool,
    as_json: bool,
    as_csv: bool,
    url: str | None,
    **fields: str | None,
) -> None:
    """Price the request or book in FILE (JSON, CSV or .xlsx; - is standard input), or the contract that the flags give.

    A flag replaces a request's field, and fills the rows of a book that lack it.
    Lists go in brackets: --fixings [0.5,1].

    \b
      greekfire price --type asian --option call --strike 100 --expiry 1 --fixings 12 \\
                      --spot 100 --vol 20% --rate 5% --greeks all
      greekfire price request.json --paths 1e7 --json
      greekfire price book.csv --greeks delta,vega --csv
      greekfire price positions.xlsx --market spx.json --market aapl.json --multiplier 100 --engine auto
      greekfire price --market market.json --type european --option put --strike 95 --expiry 6M
    """
    flags = {name: value for name, value in fields.items() if value is not None}
    extras = {"sensitivities": sensitivities, "redemption": redemption}
    flags |= {name: "true" for name, is_asked in extras.items() if is_asked}
    job = job_of(file, read_markets(markets), closes.read() if closes else None, flags)
    if as_csv and (as_json or not job.is_book):
        raise click.UsageError("--csv prints a book, and cannot go with --json")
    with progress_bar("" if flags.keys() & _SIZES else _FEWER_PATHS) as report:
        answer = _ask_server(url, job, report) if url else _price_here(job, report)
    if as_json:
        echo_json(answer)
    elif as_csv and isinstance(answer, PortfolioAnswer):
        click.echo(write_book(answer).encode(), nl=False)
    else:
        echo_table(answer)
    if isinstance(answer, PortfolioAnswer) and answer.total.left_out:
        raise click.exceptions.Exit(SOME_TRADES_FAILED)


def _price_here(job: Job, report: Report | None) -> PriceAnswer | PortfolioAnswer:
    from .local import price_book, price_contract

    return price_book(job.body, job.options, report) if job.is_book else price_contract(job.body, report)


def _ask_server(url: str, job: Job, report: Report | None) -> PriceAnswer | PortfolioAnswer:
    from .advice import suggest_engine
    from .remote import Server

    server = Server(url)
    if job.is_book:
        with suppress(Refusal, ValidationError):  # It is for the server to refuse a book.
            suggest_engine(read_book(job.body, job.options).request)
        return server.ask("/v1/portfolio", job.body, job.options, PortfolioAnswer, report)
    return server.ask("/v1/price", job.body, {}, PriceAnswer, report)
