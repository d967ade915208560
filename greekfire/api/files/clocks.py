"""Times of day as files write them, with any zone."""

import datetime
import re
from typing import NamedTuple

from dateutil import tz

NEW_YORK = tz.gettz("America/New_York")

_ZONES = {
    "America/New_York": "ET EST EDT NY",
    "America/Chicago": "CT CST CDT",
    "America/Denver": "MT MST MDT",
    "America/Los_Angeles": "PT PST PDT",
    "Europe/London": "BST LDN",
    "Europe/Berlin": "CET CEST MEZ MESZ",
    "Asia/Kolkata": "IST",
    "Asia/Hong_Kong": "HKT SGT",
    "Asia/Tokyo": "JST KST TOK",
}
_ZONE_OF = {word: zone for zone, words in _ZONES.items() for word in words.split()}
_TIME = (
    r"(?<![\d:])(?P<hour>[01]?\d|2[0-3])"
    r"(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:\.\d{1,9})?)?|(?= ?[AP]\.?M\b))(?: ?(?P<half>[AP])\.?M\b\.?)?"
)
_ZONE = (
    rf"(?: ?\(?(?P<word>{'|'.join(_ZONE_OF)})\b\)?"
    r"| ?(?P<utc>Z\b|UTC|GMT)? ?(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?)"
)
_CLOCK = re.compile(_TIME + _ZONE, re.IGNORECASE | re.ASCII)
_ZONE_FIRST = re.compile(rf"(?=UTC|GMT|{'|'.join(_ZONE_OF)}){_ZONE} {_TIME}", re.ASCII)  # as in East Asia
_DAY_NUMBER_AND_TIME = re.compile(r"([3-8]\d{4})[.,](\d{1,15})", re.ASCII)
_LONGEST_CELL = 64


class Clock(NamedTuple):
    time: datetime.time
    zone: datetime.tzinfo | None = None

    def on(self, day: datetime.date, zone: datetime.tzinfo | None) -> datetime.datetime:
        """As a clock in `zone` shows it. Where either zone is not known, they are taken to be the same."""
        moment = datetime.datetime.combine(day, self.time, self.zone)
        is_movable = self.zone and zone and datetime.MINYEAR < day.year < datetime.MAXYEAR
        return (moment.astimezone(zone) if is_movable else moment).replace(tzinfo=None)


def split_clock(cell: str) -> tuple[str, Clock | None]:
    """The cell without the time of day that ends it, and that time. Midnight is how programs write a plain date."""
    if match := _DAY_NUMBER_AND_TIME.fullmatch(cell):
        minutes = min(round(float(f"0.{match[2]}") * 1440), 1439)
        day, clock = match[1], Clock(datetime.time(*divmod(minutes, 60)))
    elif len(cell) <= _LONGEST_CELL and (match := _CLOCK.search(cell)) and match.end() == len(cell):
        day, clock = re.sub(r"(?:(?<=\d)T|,? (?:at |@ )?)$", "", cell[: match.start()]), _clock(match)
    else:
        return cell, None
    return day, clock if clock.time != datetime.time() else None


def find_clock(text: str) -> Clock | None:
    """The time of day near the start of a line."""
    match = _ZONE_FIRST.search(text[:32]) or _CLOCK.search(text[:32])
    return _clock(match) if match else None


def _clock(match: re.Match[str]) -> Clock:
    hour = int(match["hour"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"].upper() == "P")
    return Clock(datetime.time(hour, int(match["minute"] or 0), int(match["second"] or 0)), _zone(match))


def _zone(match: re.Match[str]) -> datetime.tzinfo | None:
    if match["word"]:
        return tz.gettz(_ZONE_OF[match["word"].upper()])
    if match["sign"]:
        offset = datetime.timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return datetime.timezone(-offset if match["sign"] == "-" else offset)
    return datetime.UTC if match["utc"] else None
