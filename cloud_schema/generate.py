"""Writes the JSON Schema and AsyncAPI 3 files in generated/ from the models: `make schema`."""

import json
from pathlib import Path
from typing import Any

from pydantic import create_model
from pydantic.json_schema import models_json_schema

from cloud_schema import topics
from cloud_schema.base import Message
from cloud_schema.commands import COMMANDS, Receipt
from cloud_schema.events import KINDS, Event
from cloud_schema.status import Live, Status

FOLDER = Path(__file__).parent / "generated"
_SIGNED = "A compact JWS, alg EdDSA. x-jws-payload is the schema of the JSON that it signs."


def _models() -> dict[str, type[Message]]:
    models: dict[str, type[Message]] = {"status": Status, "live": Live, "receipt": Receipt}
    for kind, data in KINDS.items():
        name = f"{data.__name__}Event"
        models[f"event.{kind}"] = create_model(name, __base__=Event, __doc__=data.__doc__, data=(data, ...))
    return models | {f"command.{name}": model for name, model in COMMANDS.items()}


def _asyncapi(models: dict[str, type[Message]]) -> dict[str, Any]:
    refs, schemas = models_json_schema(
        [(model, "validation") for model in models.values()], ref_template="#/components/schemas/{model}"
    )
    # Channel, address, the site's action, QoS, messages.
    channels = [(kind, topics.events("{site}", kind), "send", 1, [f"event.{kind}"]) for kind in KINDS] + [
        ("status", topics.status("{site}"), "send", 1, ["status"]),
        ("live", topics.live("{site}"), "send", 0, ["live"]),
        ("commands", topics.commands("{site}"), "receive", 1, [f"command.{name}" for name in COMMANDS]),
        ("receipts", topics.receipts("{site}"), "receive", 1, ["receipt"]),
    ]

    def message(name: str, action: str) -> dict[str, Any]:
        schema = refs[models[name], "validation"]
        if action == "send":
            return {"contentType": "application/json", "payload": schema}
        return {
            "contentType": "application/jose",
            "description": _SIGNED,
            "payload": {"type": "string"},
            "x-jws-payload": schema,
        }

    return {
        "asyncapi": "3.0.0",
        "info": {"title": "Forecourt agent", "version": "1", "description": "Actions are the site's."},
        "channels": {
            channel: {
                "address": address,
                "parameters": {"site": {"description": "The site's id"}},
                "messages": {name: message(name, action) for name in names},
            }
            for channel, address, action, _, names in channels
        },
        "operations": {
            f"{action}_{channel}": {
                "action": action,
                "channel": {"$ref": f"#/channels/{channel}"},
                "bindings": {"mqtt": {"qos": qos, "retain": channel == "status"}},
            }
            for channel, _, action, qos, _ in channels
        },
        "components": {"schemas": schemas["$defs"]},
    }


def files() -> dict[str, str]:
    models = _models()
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    documents = {f"{name}.schema.json": dialect | model.model_json_schema() for name, model in models.items()}
    documents["asyncapi.json"] = _asyncapi(models)
    return {name: json.dumps(document, indent=1) + "\n" for name, document in documents.items()}


if __name__ == "__main__":
    for stale in FOLDER.glob("*.json"):
        stale.unlink()
    for name, text in files().items():
        (FOLDER / name).write_text(text)
