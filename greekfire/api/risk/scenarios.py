"""Checks a report's scenarios and earlier markets against its book, and reads its history."""

import datetime
from collections.abc import Collection, Sequence
from itertools import pairwise

from greekfire.analytics.revaluation import BookScenario, names_in
from greekfire.api.book.book import content_of
from greekfire.api.book.request import no_such_market
from greekfire.api.files.closes import ClosesOptions, read_closes
from greekfire.api.files.table import some_of
from greekfire.api.risk.request import History, NamedScenario, RiskSettings
from greekfire.core import limits
from greekfire.core.calendar import calendar_of
from greekfire.core.errors import Refusal, quote
from greekfire.core.estimates import Notice
from greekfire.models.market import Market

Named = list[tuple[str, BookScenario]]
_FILE = ("history", "file")


def scenarios_of(
    settings: RiskSettings, known: Sequence[Market], used: Collection[Market]
) -> tuple[Named, list[Notice]]:
    """`known` are all the request's markets, and `used` are those of its trades."""
    if settings.history:
        return _from_history(settings.history, used)
    names = dict.fromkeys(name for market in known for name in names_in(market))
    joined = [market for market in used if market.assets]
    for index, scenario in enumerate(settings.scenarios):
        _check_names(index, scenario, names, joined)
    return [(each.name, each.for_book()) for each in settings.scenarios], []


def _check_names(index: int, scenario: NamedScenario, names: Collection[str], joined: Sequence[Market]) -> None:
    for kind, shift in scenario:
        if not isinstance(shift, dict):
            continue
        for name in shift.keys() - names:
            raise Refusal(("scenarios", index, kind, name), no_such_market(name, names))
        for market in joined if kind in ("rate", "correlation") else ():
            if len({shift[name] for name in names_in(market) if name in shift}) > 1:
                message = f"{some_of(names_in(market))} share one market, and so one {kind}; send one shift for them"
                raise Refusal(("scenarios", index, kind), message)


def _from_history(history: History, markets: Collection[Market]) -> tuple[Named, list[Notice]]:
    names = dict.fromkeys(asset.name or "" for market in markets for asset in market.quoted_assets)
    if not names:
        return [], []
    if "" in names and len(markets) > 1:
        raise Refusal(("history",), "a market has no name to find its closes by; give each market a name")
    try:
        options = ClosesOptions.model_validate(history.file.options)
        closes = read_closes(content_of(history.file), names, options, prefer_adjusted=True)
    except Refusal as refusal:
        raise Refusal((*_FILE, *refusal.loc[refusal.loc[:1] == ("file",) :]), refusal.msg) from None
    if missing := [quote(name) for name in names if name not in closes.by_name]:
        raise Refusal(_FILE, f"it has no closes of {some_of(missing)}; add a column for each, or leave its trades out")

    def lacking(day: datetime.date) -> list[str]:
        return [name for name in names if day not in closes.by_name[name]]

    # A day on which nothing closed is a holiday, and the next day's move is a whole one.
    days, scenarios = [day for day in closes.days if len(lacking(day)) < len(names)], Named()
    for before, day in pairwise(days):
        if not (lacking(before) or lacking(day)):
            moves = {name: own[day] / own[before] - 1 for name, own in closes.by_name.items()}
            scenarios.append((day.isoformat(), BookScenario({"spot": moves.get("", moves)})))
    if not scenarios:
        raise Refusal(_FILE, "no two days in a row have a close of every name; send a longer history")
    if len(scenarios) > limits.MAX_SCENARIOS:
        raise Refusal(_FILE, f"it has {len(scenarios):,} days; send at most {limits.MAX_SCENARIOS:,}")
    notices = list(closes.notices)
    if gaps := [f"{day} ({', '.join(lacking(day))})" for day in days if lacking(day)]:
        dropped = f"{len(days) - 1 - len(scenarios):,} of {len(days) - 1:,} daily moves"
        notices.append(
            Notice(code="history_gaps", message=f"{dropped} are left out, for lack of a close on {some_of(gaps)}")
        )
    if leaps := [f"{before} to {day}" for before, day in pairwise(days) if (day - before).days > _LONGEST_BREAK]:
        message = f"days are missing from {some_of(leaps)}, and each of those moves counts as one scenario"
        notices.append(Notice(code="history_gaps", message=message))
    return scenarios, notices


_LONGEST_BREAK = 5  # days from one close to the next, as over Easter


def earlier_markets(previous: Sequence[Market], used: Collection[Market]) -> dict[Market, Market]:
    """For each of today's, the one that has the same underlyings."""
    by_names: dict[tuple[str, ...], int] = {}
    for index, market in enumerate(previous):
        if by_names.setdefault(_underlyings(market), index) != index:
            raise Refusal(("previous", index), "an earlier one here has the same name; send each market once")
    found = {}
    for market in used:
        names = _underlyings(market)
        is_only = len(previous) == len(used) == 1 and "" in (*names, *_underlyings(previous[0]))
        if (index := 0 if is_only else by_names.get(names, -1)) < 0 or bool(previous[index].assets) != bool(
            market.assets
        ):
            wanted = (
                f"for {', '.join(names)}{', in that order' if market.assets else ''}" if any(names) else "with no name"
            )
            raise Refusal(("previous",), f"there is no market {wanted}; send one for each of today's")
        then, now = calendar_of(previous[index]), calendar_of(market)
        if (then is None) != (now is None):
            raise Refusal(("previous", index, "valuation_date"), "give both days' markets a valuation_date, or neither")
        if then and now and then[:2] > now[:2]:
            raise Refusal(
                ("previous", index, "valuation_date"), f"it is after today's, {now.today}; send an earlier one"
            )
        found[market] = previous[index]
    return found


def _underlyings(market: Market) -> tuple[str, ...]:
    return tuple(asset.name or "" for asset in market.quoted_assets)
