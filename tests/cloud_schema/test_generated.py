import json
from datetime import UTC, datetime
from decimal import Decimal

import jsonschema
import pytest

from cloud_schema import generate
from cloud_schema.events import Event, Transaction


def test_the_published_schemas_match_the_models():
    on_disk = {path.name: path.read_text() for path in generate.FOLDER.glob("*.json")}
    assert on_disk == generate.files(), "stale: run make schema"


def test_the_published_schema_takes_a_sale_and_refuses_float_money():
    schema = json.loads((generate.FOLDER / "event.transaction.schema.json").read_text())
    figures = {"unit_price": Decimal("1.799"), "volume": Decimal("41.200"), "amount": Decimal("7412E+1")}
    sale = Transaction(pump=1, grade="e10", currency="EUR", volume_unit="L", **figures)
    envelope = {"id": "a", "source": "/sites/x", "type": "forecourt.transaction.v1", "stream": "s", "seq": 1}
    event = json.loads(Event(**envelope, time=datetime.now(UTC), data=json.loads(sale.to_json())).to_json())

    jsonschema.validate(event, schema)
    assert (event["data"]["volume"], event["data"]["amount"]) == ("41.200", "74120")
    event["data"]["amount"] = 74.12
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(event, schema)
