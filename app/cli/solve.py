from typing import Any, BinaryIO

import click

from greekfire.api.flat import split_list
from greekfire.api.reading import read_json
from greekfire.api.solving import SolveAnswer, read_problem, solve
from greekfire.core.errors import Refusal

from .files import echo_json, echo_table
from .flags import PriceFlags
from .jobs import closes_option, job_of, json_option, market_option, url_option
from .markets import read_markets
from .progress import progress_bar


@click.command("solve", cls=PriceFlags)
@click.argument("file", type=click.File("rb"), required=False)
@click.option(
    "--for", "--solve-for", "solve_for", metavar="PLACE", help="Such as contract.coupon or market.volatility."
)
@click.option("--target", metavar="PRICE", help="The price to reach.")
@click.option("--between", metavar="LOW,HIGH", help="Bounds on the search.")
@market_option
@closes_option
@click.option("--greeks", metavar="LIST", help="To give at the solution, such as delta,vega.")
@json_option
@url_option
def command(
    file: BinaryIO | None,
    markets: tuple[BinaryIO, ...],
    closes: BinaryIO | None,
    as_json: bool,
    url: str | None,
    **fields: str | None,
) -> None:
    """Find the number at which the contract in FILE, or the one that the flags give, is worth a target.

    \b
      greekfire solve note.json --market spx.json --for contract.coupon --target 98.5
      greekfire solve --type european --option call --strike 110 --expiry 6M --spot 100 \\
                      --for market.volatility --target 3.79
    """
    flags = {name: value for name, value in fields.items() if value is not None}
    aim: dict[str, Any] = {name: flags.pop(name) for name in ("solve_for", "target") if name in flags}
    if "between" in flags:
        aim["between"] = split_list(f"[{flags.pop('between').strip('[]')}]")
    job = job_of(file, read_markets(markets), closes.read() if closes else None, flags)
    if job.is_book:
        raise Refusal((), "send one contract, as for greekfire price; a book has no one price to solve for")
    body = job.with_fields(aim).body
    with progress_bar() as report:
        if url:
            from .remote import Server

            answer = Server(url).ask("/v1/solve", body, {}, SolveAnswer, report)
        else:
            progress = (lambda done: report(done.model_dump())) if report else None
            answer = solve(read_problem(read_json(body)), progress=progress)
    (echo_json if as_json else echo_table)(answer)
