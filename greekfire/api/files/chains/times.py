"""Times of day in a chain. They count only where both the quotes and the expiries have one."""

import datetime
import statistics
from collections.abc import Sequence

from greekfire.api.files.chains.listings import Cells, Listing
from greekfire.api.files.chains.options import ask_for
from greekfire.api.files.chains.snapshot import kept, set_aside
from greekfire.api.files.chains.titles import Titles
from greekfire.api.files.clocks import Clock, find_clock
from greekfire.core.estimates import Notice
from greekfire.kernel.checkpoints import with_checkpoints

_SOON = datetime.timedelta(days=7)  # Within it, some hours are over 1% of a volatility.
_LATE_IN_A_SESSION = datetime.time(15)


def set_times(
    listings: Sequence[Listing],
    cells: Cells,
    titles: Titles,
    today: datetime.date,
    sent: datetime.time | None,
    notices: list[Notice],
) -> datetime.datetime | None:
    """Adds its time to each expiry that has one. It gives the time of the quotes, on the expiries' clock."""
    stamps = [(each, clock) for each in kept(listings) if (clock := _stamp(each, cells, today))]
    in_titles = [clock for each in titles.dates if each.date == today and (clock := find_clock(each.rest))]
    known = [Clock(sent)] if sent else [clock for _, clock in stamps] or in_titles[:1]
    dated = [(each, each.expiry) for each in kept(listings) if isinstance(each.expiry, datetime.date)]
    timed = [(each, day, clock) for each, day in dated if (clock := _expires_at(each, cells))]
    if not timed:
        if known and known[0].time < _LATE_IN_A_SESSION and any(day == today for _, day in dated):
            message = "options that expire today have no time of day, and are left out; write it after their date"
            notices.append(Notice(code="time_of_day_missing", message=message))
        return None
    is_soon = any(today <= day <= today + _SOON for _, day, _ in timed)
    if not known:
        if is_soon:
            message = (
                "the expiries have a time of day but the quotes have none, so whole days are counted; "
                f"send valuation_date with the time of the quotes, as {today}T10:00"
            )
            notices.append(Notice(code="time_of_day_missing", message=message))
        return None
    zone = next((clock.zone for _, _, clock in timed if clock.zone), None)
    if is_soon and (zone is None) != (known[0].zone is None):
        message = (
            "only one of the quotes' and the expiries' times of day has a time zone, and both are taken to be in it; "
            "if they are not, send valuation_date with the time on the expiries' clock"
        )
        notices.append(Notice(code="time_zone_assumed", message=message))
    _keep_one_snapshot([(each, clock.on(today, zone)) for each, clock in stamps], sent)
    for listing, day, clock in with_checkpoints(timed):
        if not listing.left_out:
            listing.expiry = clock.on(day, zone)
    return statistics.median_low(clock.on(today, zone) for clock in with_checkpoints(known))


def _stamp(listing: Listing, cells: Cells, today: datetime.date) -> Clock | None:
    """A download that is dated after the session says nothing of when its quotes stood."""
    entry = listing.entry
    clock = cells.clock(entry, "date") or cells.clock(entry, "date_time")
    return clock if clock and ("date" not in entry.cells or cells.day(entry, "date") == today) else None


def _expires_at(listing: Listing, cells: Cells) -> Clock | None:
    return cells.clock(listing.entry, "expiry") or cells.clock(listing.entry, "expiry_time")


def _keep_one_snapshot(stamps: Sequence[tuple[Listing, datetime.datetime]], sent: datetime.time | None) -> None:
    """A day's file may hold the whole chain at each of several times."""
    options = {listing.terms for listing, _ in with_checkpoints(stamps)}
    if (
        len({(listing.terms, moment) for listing, moment in with_checkpoints(stamps)}) < 1.5 * len(options)
        or not stamps
    ):
        return
    moments = {moment for _, moment in stamps}
    if sent not in {moment.time() for moment in moments}:
        lack = f"the file has quotes of {len(moments):,} times, from {min(moments):%H:%M} to {max(moments):%H:%M}"
        raise ask_for("valuation_date", lack, max(moments).isoformat())
    for listing, moment in stamps:
        if moment.time() != sent:
            set_aside(listing, f"other time: quoted at {moment:%H:%M:%S}")
