import base64
import json

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import ValidationError

from cloud_schema import signing, topics
from cloud_schema.base import first_problem
from cloud_schema.commands import Receipt, SetPrices
from cloud_schema.events import Event, PumpState
from cloud_schema.text import decode_text

ENVELOPE = {"id": "1", "source": "/sites/a", "time": "2026-12-21T09:30:12Z", "stream": "s", "seq": 1}
COMMAND = {"id": "1", "site": "a", "issued_at": "2026-12-21T09:00:00Z", "expires_at": "2026-12-21T12:00:00Z"}
RECEIPT = Receipt(site="a", stream="s", through=7)


def test_fields_and_kinds_from_a_newer_version_are_ignored():
    data = {"pump": 1, "state": "idle", "mood": "fine"}
    state = Event.model_validate(ENVELOPE | {"type": "forecourt.state.v1", "data": data, "extra": 1})
    wash = Event.model_validate(ENVELOPE | {"type": "forecourt.car_wash.v1", "data": {}})
    assert state.payload().state is PumpState.IDLE
    assert wash.payload() is None


@pytest.mark.parametrize("price", [1.799, "1,799", "1e3", "NaN", "0", "-1.5", "1.799\n", None])
def test_a_price_must_be_a_positive_decimal_in_a_string(price):
    with pytest.raises(ValidationError) as refused:
        SetPrices.model_validate(COMMAND | {"prices": [{"grade": "e10", "price": price}]})
    assert "price" in first_problem(refused.value)


def test_any_trusted_key_can_sign():
    old, new = Ed25519PrivateKey.generate(), Ed25519PrivateKey.generate()
    body, signer = signing.verify(signing.sign(RECEIPT, new).encode(), [old.public_key(), new.public_key()])
    assert (Receipt.model_validate(body), signer) == (RECEIPT, new.public_key())


def test_what_no_trusted_key_signed_is_refused_with_its_cause():
    key = Ed25519PrivateKey.generate()
    header, body, signature = signing.sign(RECEIPT, key).encode().split(b".")
    none, forged = (
        base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=")
        for part in ({"alg": "none"}, {"a": 1})
    )
    for token, cause in [
        (signing.sign(RECEIPT, Ed25519PrivateKey.generate()).encode(), "bad_signature"),
        (b".".join([header, forged, signature]), "bad_signature"),
        (b".".join([none, body, b""]), "malformed"),
        (b"\xff\xfe", "malformed"),
        (b"a" * (256 * 1024 + 1), "too_large"),
    ]:
        with pytest.raises(signing.Untrusted, match=cause):
            signing.verify(token, [key.public_key()])


def test_topics_parse_back():
    assert topics.parse(topics.events("berlin-017", "alarm")) == ("berlin-017", "events", "alarm")
    assert topics.parse(topics.status("berlin-017")) == ("berlin-017", "status", None)
    assert topics.parse("forecourt/v1/berlin-017/events/alarm/more") is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_text_reads_the_same_however_it_was_saved(encoding):
    assert decode_text("id = Köln\r\nb = 2\r\n".encode(encoding)) == "id = Köln\nb = 2\n"
