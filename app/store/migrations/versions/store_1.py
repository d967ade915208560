"""The first format: markets and jobs."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Integer, LargeBinary, Text

revision = "store_1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "market_names",
        Column("owner", Text, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("last_version", Integer, nullable=False),
    )
    op.create_table(
        "markets",
        Column("owner", Text, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("version", Integer, primary_key=True, autoincrement=False),
        Column("size", BigInteger, nullable=False),
        Column("job", Text),
        Column("market", Text, nullable=False),
    )
    op.create_table(
        "jobs",
        Column("id", Text, primary_key=True),
        Column("owner", Text, nullable=False),
        Column("status", Text, nullable=False),
        Column("route", Text, nullable=False),
        Column("size", BigInteger, nullable=False),
        Column("starts", Integer, nullable=False),
        Column("claim", Text),
        Column("sent_at", Double, nullable=False),
        Column("claimed_until", Double),
        Column("expires_at", Double),
        Column("progress", Text),
        Column("error", Text),
        Column("result", LargeBinary),
    )
    op.create_index("jobs_by_owner", "jobs", ["owner"])
    op.create_index("jobs_by_status", "jobs", ["status", "sent_at"])
    op.create_index("jobs_by_expiry", "jobs", ["expires_at"])
    op.create_table(
        "job_requests",
        Column("id", Text, primary_key=True),
        Column("head", Text, nullable=False),
        Column("body", LargeBinary, nullable=False),
    )
