"""What a calibration reports, on the way and at the end."""

from greekfire.core.fields import Option
from greekfire.core.schema import Schema


class CalibrationProgress(Schema):
    """How far a fit has come."""

    stage: str
    """What is being done, in words for people."""
    share_done: float
    """Of the whole fit, from 0 to 1. It never falls."""


class FittedQuote(Schema):
    """A quote beside what the fitted market makes of it. A figure that does not exist is null."""

    expiry: float | None
    strike: float | None
    option: Option | None
    bid: float | None
    ask: float | None
    volatility: float | None
    """Implied by the price or the middle of the spread, less any early-exercise premium."""
    bid_volatility: float | None
    """Likewise by the bid. Null also where the bid is no more than the intrinsic value."""
    ask_volatility: float | None
    fitted_volatility: float | None
    fitted_price: float | None
    """With the early-exercise premium, if the quotes are American. Of the call, if the quote names no option."""
    left_out: str | None
    """Why the quote was not used: a reason, and after a colon any details."""
    row: int | None = None
    """In the file, as a spreadsheet counts. Null for JSON."""


class Fit(Schema):
    """How close the market comes to the quotes that were used."""

    used: int
    rms_volatility_error: float
    max_volatility_error: float
    share_inside_spread: float | None
    """Of the used quotes that have a bid and an ask. Null if none has."""
