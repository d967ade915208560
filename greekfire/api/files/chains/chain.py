"""A calibration request as it was sent: JSON, or a chain in CSV or .xlsx."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from greekfire.api.calibration import CalibrationAnswer, CalibrationProgress, CalibrationRequest, calibrate
from greekfire.api.files.chains.listings import Cells, Listing, ask_for_expiry, read_listings
from greekfire.api.files.chains.options import Sent
from greekfire.api.files.chains.quotes import by_delta, by_strike
from greekfire.api.files.chains.scan import scan_file
from greekfire.api.files.chains.snapshot import choose_date, choose_spot, choose_underlying
from greekfire.api.files.chains.times import set_times
from greekfire.api.files.chains.titles import Titles, read_titles
from greekfire.api.reading import looks_like_json, read_json
from greekfire.calibration.inputs import KnownMarket
from greekfire.core import limits
from greekfire.core.calendar import dated_by, read_moment
from greekfire.core.errors import Location, Refusal, detail
from greekfire.core.estimates import Notice
from greekfire.core.fields import Time
from greekfire.kernel.checkpoints import with_checkpoints

_TIME: TypeAdapter[float] = TypeAdapter(Time)


class Chain(NamedTuple):
    request: CalibrationRequest
    row_numbers: Sequence[int] = ()  # one for each quote of the answer
    notices: Sequence[Notice] = ()
    spot_is_from_file: bool = False

    def calibrate(self, progress: Callable[[CalibrationProgress], None] | None = None) -> CalibrationAnswer:
        """The answer, with each of a file's quotes traced to its row, and the file's own warnings."""
        if not self.row_numbers:
            return calibrate(self.request, progress)
        with _located(self._sent_rows()):
            answer = calibrate(self.request, progress, spot_may_move=self.spot_is_from_file)
        rows = zip(answer.quotes, self.row_numbers, strict=True)
        quotes = tuple(quote.model_copy(update={"row": row}) for quote, row in with_checkpoints(rows))
        return answer.model_copy(update={"quotes": quotes, "warnings": (*self.notices, *answer.warnings)})

    def _sent_rows(self) -> Sequence[int]:
        return list(dict.fromkeys(self.row_numbers)) if self.request.delta_quotes else self.row_numbers


def read_calibration(body: bytes, options: Mapping[str, Any], charset: str | None = None) -> Chain:
    """The content tells the format, since clients often mislabel it. `options` and `charset` are for a chain."""
    if not looks_like_json(body):
        return read_chain(body, options, charset)
    if options:
        raise Refusal((next(iter(options)),), "options apply to a chain in CSV or .xlsx; JSON holds its own fields")
    return Chain(CalibrationRequest.model_validate(read_json_request(body)))


def read_json_request(body: bytes) -> dict[str, Any]:
    request = read_json(body)
    if not isinstance(request, dict):
        raise Refusal((), 'send one JSON object, with "market" and "quotes"; or a chain in CSV or .xlsx')
    return request


def read_chain(body: bytes, options: Mapping[str, Any], charset: str | None = None) -> Chain:
    """What is sent beside the file comes before what the file says."""
    with _located(()):
        sent = Sent.read(options)
    scan = scan_file(body, sent.file, charset)
    cells = Cells(scan, sent.file)
    titles = read_titles(scan.titles, cells.locale)
    notices = scan.notices
    listings = read_listings(scan.entries, cells, titles, sent.file)
    market = _market(sent.request["market"], listings, cells, titles, notices)

    rows = [entry.row for entry in scan.entries]
    with _located(rows), dated_by(market):
        _check_expiry(sent.file.expiry)
        read = by_delta if "atm" in scan.entries[0].side.columns else by_strike
        fields = read(listings, cells, KnownMarket.model_validate(market), sent, notices)
        request = CalibrationRequest.model_validate({**sent.request, **fields})
    if request.delta_quotes:
        strikes = [3 if smile.rr10 is None else 5 for smile in request.delta_quotes]
        rows = [row for row, count in zip(rows, strikes, strict=True) for _ in range(count)]
    return Chain(request, rows, notices, spot_is_from_file="spot" not in sent.request["market"])


def _market(
    sent: Mapping[str, Any], listings: Sequence[Listing], cells: Cells, titles: Titles, notices: list[Notice]
) -> dict[str, Any]:
    market = dict(sent)
    name = choose_underlying(listings, sent.get("name"), notices)
    if name and name.isprintable() and len(name) <= limits.MAX_NAME_LENGTH:
        market.setdefault("name", name)
    with _at("valuation_date"):
        date, time = read_moment(sent["valuation_date"]) if "valuation_date" in sent else (None, None)
    lacks = [ask_for_expiry(listings, titles)] if all(listing.expiry is None for listing in listings) else []
    try:
        if (chosen := choose_date(listings, cells, titles, date, notices)) != date:  # One that was sent keeps its time.
            market["valuation_date"] = chosen
        if chosen and (moment := set_times(listings, cells, titles, chosen, time, notices)):
            market["valuation_date"] = moment
    except Refusal as lack:
        lacks.append(lack)
    try:
        market["spot"] = sent["spot"] if "spot" in sent else choose_spot(listings, cells, titles, notices)
    except Refusal as lack:
        lacks.append(lack)
    if lacks:  # All at once, or a file with none of the three would take four tries.
        raise Refusal(lacks[0].loc, ". Also, ".join(dict.fromkeys(lack.msg for lack in lacks)))
    return market


def _check_expiry(expiry: object) -> None:
    if expiry is not None:
        with _at("expiry"):
            _TIME.validate_python(expiry)


@contextmanager
def _at(option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise Refusal(
            (option,), detail(error)[0]["msg"] if isinstance(error, ValidationError) else str(error)
        ) from None


@contextmanager
def _located(rows: Sequence[int]) -> Iterator[None]:
    """Places a fault at its row or its option, since the JSON that was made of them is not the user's."""
    try:
        yield
    except (Refusal, ValidationError) as error:
        fault = detail(error)[0]
        loc: Location = tuple(fault["loc"])
        match loc:
            case ("quotes" | "delta_quotes", int(index), *column):
                loc = ("row", rows[index], *column)
            case ("market" | "conventions", *option):
                loc = tuple(option)
        raise Refusal(loc, fault["msg"]) from None
