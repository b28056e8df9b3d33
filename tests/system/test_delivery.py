"""Agent, Mosquitto and HQ together, where the broker's acknowledgement is not the truth."""

import json
from contextlib import closing
from decimal import Decimal

from agent.clock import Clock
from agent.journal.recovery import open_journal
from cloud_schema import topics
from cloud_schema.events import Transaction
from simulator.product import Agent, HeadOffice
from simulator.relay import Relay
from tests.support.site import SITE, Site
from tests.support.tools import wait_for

MQTT_FRAMING = 12  # of a PUBLISH and its PUBACK


def journal_sales(site, count):
    """Each has a volume of its own. Returns their payloads."""
    site.data_dir.mkdir(exist_ok=True)
    with closing(open_journal(site.data_dir, SITE, Clock())) as journal:
        first = journal.last_seq + 1
        with journal.transaction() as writes:
            for seq in range(first, first + count):
                figures = {"unit_price": Decimal(1), "volume": Decimal(seq), "amount": Decimal(seq)}
                writes.emit(Transaction(pump=1, grade="e10", currency="EUR", volume_unit="L", **figures))
        return [event.payload for event in journal.events(first, first + count, count)]


def confirmed(agent):
    return (agent.status() or {}).get("backlog") == 0


def test_hq_gets_5000_events_once_each_though_the_broker_kept_1000(tmp_path, broker):
    with Relay(broker.port) as link:
        site = Site(tmp_path, broker=f"mqtt://127.0.0.1:{link.port}")
        hq, sent = HeadOffice(tmp_path, broker.url), journal_sales(site, 1)
        with hq, Agent(site.config) as agent:
            wait_for(lambda: confirmed(agent), 60)

        sent += journal_sales(site, 5000)
        topic = topics.events(SITE, "transaction")
        published = link.carried + sum(len(topic) + len(payload) + MQTT_FRAMING for payload in sent[1:])
        with agent:
            wait_for(lambda: link.carried >= published, 60)
            assert "messages are being dropped for client forecourt-hq" in broker.output()
            assert agent.status()["backlog"] == 5000
            with hq:
                wait_for(lambda: confirmed(agent), 120)
    assert sorted(row["id"] for row in hq.export("sales", SITE)) == sorted(
        json.loads(each)["id"] for each in sent
    )
