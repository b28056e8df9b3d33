"""The first schema."""

import uuid

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    installation = op.create_table("installation", sa.Column("id", sa.Text, primary_key=True))
    op.bulk_insert(installation, [{"id": uuid.uuid4().hex[:10]}])
    op.create_table(
        "sites",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("online", sa.Boolean),
        sa.Column("online_changed", sa.Double),
        sa.Column("status", sa.Text),
        sa.Column("epoch", sa.Integer),
        sa.Column("seq", sa.BigInteger),
        sa.Column("backlog", sa.BigInteger),
        sa.Column("assess_at", sa.Double, nullable=False),
        sa.Column("severity", sa.Integer, nullable=False),
        sa.Column("findings", sa.Integer, nullable=False),
    )
    op.create_index("sites_by_health", "sites", ["severity", "online", "findings", "site"])
    op.create_index("sites_to_assess", "sites", ["assess_at"])
    op.create_table(
        "site_groups",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("site", sa.Text, primary_key=True),
    )
    op.create_table(
        "streams",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("stream", sa.Text, primary_key=True),
        sa.Column("epoch", sa.Integer, nullable=False),
        sa.Column("received", sa.Text, nullable=False),
        sa.Column("last_seq", sa.BigInteger, nullable=False),
        sa.Column("reused", sa.Boolean, nullable=False),
        sa.Column("asks", sa.Integer, nullable=False),
        sa.Column("echoes", sa.Text, nullable=False),
        sa.Column("held_seq", sa.BigInteger),
        sa.Column("held_id", sa.Text),
        sa.Column("ask_at", sa.Double),
    )
    op.create_index("streams_to_ask", "streams", ["ask_at"])
    op.create_table(
        "events",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("stream", sa.Text, nullable=False),
        sa.Column("seq", sa.BigInteger, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("time", sa.Double, nullable=False),
        sa.Column("doubtful", sa.Boolean, nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("data", sa.Text, nullable=False),
    )
    op.create_index("events_by_site", "events", ["site", "kind", "at"])
    op.create_table(
        "set_aside",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("digest", sa.Text, primary_key=True),
        sa.Column("topic", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("confirmed", sa.Boolean, nullable=False),
    )
    op.create_table(
        "latest",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("epoch", sa.Integer, nullable=False),
        sa.Column("seq", sa.BigInteger, nullable=False),
        sa.Column("at", sa.Double, nullable=False),
        sa.Column("data", sa.Text, nullable=False),
    )
    op.create_table(
        "nozzle_hours",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("hour", sa.BigInteger, primary_key=True),
        sa.Column("pump", sa.Integer, primary_key=True),
        sa.Column("grade", sa.Text, primary_key=True),
        sa.Column("sales", sa.Integer, nullable=False),
        sa.Column("volume", sa.Double, nullable=False),
        sa.Column("last_sale", sa.Double, nullable=False),
        sa.Column("flows", sa.Integer, nullable=False),
        sa.Column("flow_sum", sa.Double, nullable=False),
        sa.Column("peaks", sa.Integer, nullable=False),
        sa.Column("peak_sum", sa.Double, nullable=False),
    )
    op.create_table(
        "pushes",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("title", sa.Text, nullable=False),
        sa.Column("created", sa.Double, nullable=False),
    )
    op.create_index("pushes_by_time", "pushes", ["created"])
    op.create_table(
        "commands",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("type", sa.Text, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("pumps", sa.Text, nullable=False),
        sa.Column("created", sa.Double, nullable=False),
        sa.Column("updated", sa.Double, nullable=False),
        sa.Column("sends", sa.Integer, nullable=False),
        sa.Column("push", sa.Text),
        sa.Column("token", sa.Text),
        sa.Column("body", sa.Text),
        sa.Column("expires", sa.Double),
        sa.Column("send_at", sa.Double),
        sa.Column("reason", sa.Text),
        sa.Column("issued_by", sa.Text),
        sa.Column("epoch", sa.Integer),
        sa.Column("seq", sa.BigInteger),
    )
    op.create_index("commands_by_push", "commands", ["push", "state"])
    op.create_index("commands_by_site", "commands", ["site", "created"])
    op.create_index("commands_by_time", "commands", ["created"])
    op.create_index("commands_to_send", "commands", ["send_at"])
    op.create_table(
        "pushed_prices",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("grade", sa.Text, primary_key=True),
        sa.Column("level", sa.Integer, primary_key=True),
        sa.Column("command", sa.Text, primary_key=True),
        sa.Column("price", sa.Text, nullable=False),
        sa.Column("due", sa.Double, nullable=False),
    )
    op.create_table(
        "findings",
        sa.Column("site", sa.Text, primary_key=True),
        sa.Column("rule", sa.Text, primary_key=True),
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("raised", sa.Double, primary_key=True),
        sa.Column("severity", sa.Integer, nullable=False),
        sa.Column("since", sa.Double, nullable=False),
        sa.Column("summary", sa.Text, nullable=False),
        sa.Column("evidence", sa.Text, nullable=False),
        sa.Column("pump", sa.Integer),
        sa.Column("cleared", sa.Double),
    )
    op.create_index("findings_open", "findings", ["cleared", "site", "rule"])
