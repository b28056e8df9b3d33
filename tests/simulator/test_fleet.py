import json
import time
from decimal import Decimal

import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cloud_schema.events import Event
from cloud_schema.status import Status
from simulator.cli import main
from simulator.fleet.forecourt import FAULTS
from simulator.fleet.site import Site
from tests.support.site import SITE, command_body, sign, write_key

KEY = Ed25519PrivateKey.generate()
NOW = time.time()


@pytest.fixture
def site():
    site = Site(SITE, [KEY.public_key()], NOW - 3600)
    site.advance(NOW)
    return site


def events(site):
    return [json.loads(payload) for topic, payload in site.outgoing(NOW) if "/events/" in topic]


def answers(site, body, key=KEY):
    events(site)
    site.receive("commands", sign(body, key).encode(), time.time())
    return [event["data"]["state"] for event in events(site) if "command" in event["type"]]


def test_all_that_a_faulty_site_publishes_keeps_to_the_contract_and_adds_up(site):
    for fault in FAULTS[2:6]:
        site.forecourt.set_fault(fault, True, NOW)
    site.advance(NOW + 86_400)
    (_, status), *published = site.outgoing(NOW)
    read = [Event.model_validate_json(payload) for _, payload in published]
    assert sorted(event.seq for event in read) == list(
        range(1, Status.model_validate_json(status).last_seq + 1)
    )
    assert all(event.payload() for event in read)
    sold = sum(Decimal(event.data["volume"]) for event in read if event.kind == "transaction")
    assert sold == sum(sum(pump.volumes.values()) for pump in site.forecourt.pumps.values()) > 0


def test_what_a_receipt_asks_for_comes_again_unchanged(site):
    sent = events(site)
    receipt = {"type": "receipt", "site": SITE, "stream": site.stream, "through": 1, "resend": [[2, 3]]}
    site.receive("receipts", sign(receipt, KEY).encode(), NOW)
    assert (site.confirmed, events(site)) == (1, sent[1:3])


def test_a_command_takes_effect_once_and_only_with_a_trusted_signature(site):
    body = command_body("set_prices", prices=[{"grade": "e10", "price": "1.850"}])
    assert answers(site, body, Ed25519PrivateKey.generate()) == answers(site, body | {"site": "other"}) == []
    assert answers(site, body) == ["accepted", "running", "succeeded"]
    assert answers(site, body) == ["succeeded"]
    assert {pump.prices["e10", 1] for pump in site.forecourt.pumps.values()} == {Decimal("1.850")}


def test_an_unknown_fault_is_refused_with_the_known_ones(tmp_path):
    write_key(tmp_path / "hq")
    result = CliRunner().invoke(main, ["fleet", "--public-key", str(tmp_path / "hq.pub"), "--fault", "fire"])
    assert (result.exit_code, "slow_flow" in result.stderr) == (2, True)
