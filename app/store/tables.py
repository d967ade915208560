"""The tables of the current format. A change here needs a script in `migrations/versions`, and a new FORMAT."""

from sqlalchemy import BigInteger, Column, Double, Index, Integer, LargeBinary, MetaData, Table, Text

FORMAT = "store_1"
FORMAT_TABLE = "greekfire_format"

metadata = MetaData()

# It outlives a market's deletion, so that a version's number never comes to mean another market.
market_names = Table(
    "market_names",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("last_version", Integer, nullable=False),
)

markets = Table(
    "markets",
    metadata,
    Column("owner", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("size", BigInteger, nullable=False),
    Column("job", Text),  # that stored it
    Column("market", Text, nullable=False),  # JSON, in the form that a request takes
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("owner", Text, nullable=False),
    Column("status", Text, nullable=False),
    Column("route", Text, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("starts", Integer, nullable=False),
    Column("claim", Text),  # Only the worker that holds it may end the job.
    # Times are in seconds since 1970.
    Column("sent_at", Double, nullable=False),
    Column("claimed_until", Double),
    Column("expires_at", Double),
    Column("progress", Text),
    Column("error", Text),
    Column("result", LargeBinary),
    Index("jobs_by_owner", "owner"),
    Index("jobs_by_status", "status", "sent_at"),
    Index("jobs_by_expiry", "expires_at"),
)

# Apart from its job, whose row is written again at each report of progress. It is deleted when the job ends.
job_requests = Table(
    "job_requests",
    metadata,
    Column("id", Text, primary_key=True),
    Column("head", Text, nullable=False),  # JSON: the method, the query, the content's type and the pinned markets
    Column("body", LargeBinary, nullable=False),
)
