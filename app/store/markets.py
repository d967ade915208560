"""One key's stored markets. Every method waits for the database."""

import json
from typing import Annotated, NamedTuple

from sqlalchemy import ColumnElement, Table, and_, bindparam, delete, insert, select, update

from greekfire.core.errors import nearest, quote
from greekfire.core.scalars import Whole

from .database import Database
from .tables import market_names, markets

_LAST_VERSION = 2**31 - 1
Version = Annotated[int, Whole(1, _LAST_VERSION)]
# Building a query takes longer than running it, and this one is run for every price on a stored market.
_IS_WANTED = and_(
    markets.c.owner == bindparam("own"),
    markets.c.name == bindparam("named"),
    markets.c.version.between(bindparam("first"), bindparam("last")),
)
_LATEST = select(markets.c.version, markets.c.market).where(_IS_WANTED).order_by(markets.c.version.desc()).limit(1)


class Stored(NamedTuple):
    version: int
    text: str  # the market, in JSON


class Markets:
    def __init__(self, database: Database, owner: str, job: str | None = None) -> None:
        """A `job` that runs a second time stores nothing a second time."""
        self._database, self._owner, self._job = database, owner, job

    def put(self, name: str, market: object) -> int:
        """The new version. The market is plain data, and known to be valid."""
        key, text = {"owner": self._owner, "name": name}, json.dumps(market, separators=(",", ":"))
        with self._database.writing(lock=self._owner) as connection:
            of_job = select(markets.c.version).where(self._named(markets, name), markets.c.job == self._job)
            if self._job and (earlier := connection.scalar(of_job)):
                return int(earlier)
            self._database.check_room(connection, self._owner, len(text))
            count = update(market_names).values(last_version=market_names.c.last_version + 1)
            version = connection.scalar(
                count.where(self._named(market_names, name)).returning(market_names.c.last_version)
            )
            if version is None:
                connection.execute(insert(market_names).values(**key, last_version=(version := 1)))
            row = {**key, "version": version, "size": len(text), "job": self._job, "market": text}
            connection.execute(insert(markets).values(row))
        return int(version)

    def get(self, name: str, version: int | None = None) -> Stored | None:
        with self._database.reading() as connection:
            row = connection.execute(_LATEST, self._versions(name, version)).first()
        return Stored(*row) if row else None

    def names(self) -> list[str]:
        with self._database.reading() as connection:
            return sorted(connection.scalars(select(markets.c.name).where(markets.c.owner == self._owner).distinct()))

    def delete(self, name: str, version: int | None = None) -> bool:
        """One version, or all of them. Whether there was any."""
        with self._database.writing(lock=self._owner) as connection:
            return connection.execute(delete(markets).where(_IS_WANTED), self._versions(name, version)).rowcount > 0

    def why_missing(self, name: str, version: int | None) -> str:
        if latest := self.get(name):
            return f"{quote(name)} has no version {version}; its latest is {latest.version}"
        names = {each.lower(): each for each in self.names()}
        guess = nearest(name, names)
        hint = f"did you mean {quote(names[guess])}?" if guess else "store it with PUT /v1/markets/{name}"
        return f"no market is stored as {quote(name)}; {hint}"

    def _named(self, table: Table, name: str) -> ColumnElement[bool]:
        return and_(table.c.owner == self._owner, table.c.name == name)

    def _versions(self, name: str, version: int | None) -> dict[str, object]:
        return {"own": self._owner, "named": name, "first": version or 1, "last": version or _LAST_VERSION}
