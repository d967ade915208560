import json
import os
from pathlib import Path
from typing import BinaryIO, ClassVar

import click

from greekfire.api.calibration import CalibrationAnswer
from greekfire.api.files.chains.chain import read_calibration, read_json_request
from greekfire.api.files.chains.options import FIT_FIELDS, MARKET_FIELDS, ChainOptions, nest_calibration
from greekfire.api.flat import overlaid
from greekfire.api.reading import looks_like_json
from greekfire.calibration.inputs import Conventions

from .exits import BAD_INPUT, Exit
from .files import echo_json, echo_table, is_named_json, name_of
from .flags import FieldFlags
from .jobs import url_option
from .progress import Report, progress_bar


class _Flags(FieldFlags):
    groups: ClassVar = {
        "Fit": FIT_FIELDS,
        "Market": MARKET_FIELDS,
        "FX quotes by delta": Conventions.model_fields,
        "Chains": ChainOptions.model_fields,
    }


@click.command("calibrate", cls=_Flags)
@click.argument("file", type=click.File("rb"))
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, writable=True, readable=False, path_type=Path),
    help="Write the market here, for greekfire price --market.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the answer as JSON, with every quote.")
@url_option
@click.option("--store", metavar="NAME", help="Keep the market on the server, for --market stored:NAME.")
def command(
    file: BinaryIO, output: Path | None, as_json: bool, url: str | None, store: str | None, **fields: str | None
) -> None:
    """Fit a market to FILE: an option chain in CSV or .xlsx, or a request in JSON (- is standard input).

    A flag comes before what the file says.

    \b
      greekfire calibrate spx_quotedata.csv --output spx.json
      greekfire calibrate aapl.xlsx --exercise american --spot 255.46 --valuation-date 2025-09-26
      greekfire calibrate request.json --model heston --json
    """
    if store is not None and not url:
        raise click.UsageError("--store keeps the market on a server; add --server URL, or use --output FILE")
    if output:
        _check_output(output, file)
    body = file.read()
    options = {name: value for name, value in fields.items() if value is not None}
    if looks_like_json(body) or is_named_json(file):
        body = json.dumps(overlaid(read_json_request(body), nest_calibration(options))).encode()
        options = {}
    if store is not None:
        options["store"] = store
    with progress_bar() as report:
        answer = _ask_server(url, body, options, report) if url else _fit_here(body, options, report)
    if as_json:
        echo_json(answer)
    else:
        echo_table(answer)
    if output:
        _write_market(answer, output)


def _check_output(output: Path, file: BinaryIO) -> None:
    """Before the fit, which may be long."""
    if not output.parent.is_dir():
        raise click.BadParameter(f"there is no folder {str(output.parent)!r}", param_hint="--output")
    if output.exists() and os.path.exists(name_of(file)) and output.samefile(name_of(file)):
        raise click.BadParameter("this is the file of quotes, which would be lost", param_hint="--output")


def _fit_here(body: bytes, options: dict[str, str], report: Report | None) -> CalibrationAnswer:
    progress = (lambda done: report(done.model_dump())) if report else None
    return read_calibration(body, options).calibrate(progress)


def _ask_server(url: str, body: bytes, options: dict[str, str], report: Report | None) -> CalibrationAnswer:
    from .remote import Server

    return Server(url).ask("/v1/calibrate", body, options, CalibrationAnswer, report)


def _write_market(answer: CalibrationAnswer, output: Path) -> None:
    market = answer.model_dump(mode="json", include={"market"})["market"]
    fields = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in market.items())
    try:
        output.write_text(f"{{\n{fields}\n}}\n")
    except OSError as error:
        raise Exit(BAD_INPUT, [f"--output: cannot write {output}: {error.strerror}"]) from None
