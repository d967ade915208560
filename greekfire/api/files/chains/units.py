"""The units that a file's strikes, volatilities and rates are in."""

import statistics
from collections.abc import Sequence

from greekfire.api.files.chains.listings import Cells, Listing
from greekfire.api.files.chains.scan import Entry
from greekfire.core.errors import Refusal
from greekfire.core.estimates import Notice

_FARTHEST_STRIKES = 5  # As a multiple of the spot.
_LARGEST_FRACTION = {"volatility": 3.0, "rate": 0.25}
_DOUBTFUL_FACTOR = 2


def in_fractions(entries: Sequence[Entry], role: str, cells: Cells, kind: str, notices: list[Notice]) -> float:
    """What turns the column's numbers into fractions, where they have no % of their own."""
    plain = [entry for entry in entries if "%" not in entry.cells.get(role, "%")]
    numbers = [number for entry in plain if (number := cells.positive(entry, role))]
    if not numbers:
        return 1.0
    heading = plain[0].heading(role)
    if "%" in heading:
        return 0.01
    typical = statistics.median(numbers)
    largest = _LARGEST_FRACTION[kind]
    unit = 0.01 if typical > largest else 1.0
    if largest / _DOUBTFUL_FACTOR < typical < largest * _DOUBTFUL_FACTOR:
        message = (
            f"a {kind} of {typical:.4g} is taken as {typical * unit:.2%}; to settle it, write the column with % signs"
        )
        notices.append(Notice(code="check_units", message=message))
    return unit


def fraction(entry: Entry, role: str, cells: Cells, unit: float) -> float | None:
    number = cells.number(entry, role)
    if number is None:
        return None
    return number / 100 if "%" in entry.cells[role] or unit != 1 else number


def scale_strikes(listings: Sequence[Listing], spot: float) -> None:
    """Puts the strikes in the spot's unit, or refuses them."""
    struck = [listing for listing in listings if listing.strike and listing.strike > 0]
    if not struck:
        return
    strikes = [listing.strike or 0.0 for listing in struck]
    # OptionMetrics, whose mark is the heading cp_flag, stores a thousand times the strike.
    if struck[0].entry.heading("option").lower() == "cp_flag" and statistics.median(strikes) > 100 * spot:
        strikes = [strike / 1000 for strike in strikes]
        for listing, strike in zip(struck, strikes, strict=True):
            listing.strike = strike
    if min(strikes) > spot * _FARTHEST_STRIKES or max(strikes) < spot / _FARTHEST_STRIKES:
        raise Refusal(
            ("spot",),
            f"the strikes run from {min(strikes):.8g} to {max(strikes):.8g}, far from a spot of {spot:.8g}; "
            "send spot in the unit of the strikes and the prices",
        )
