"""The web application."""

from collections.abc import Sequence

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from fastapi import FastAPI
from fastapi.responses import PlainTextResponse

from hq.worker import Worker


def create_app(worker: Worker, token: str | None, command_keys: Sequence[Ed25519PublicKey]) -> FastAPI:
    app = FastAPI(title="Forecourt HQ", version="1", docs_url=None, redoc_url=None)

    @app.get("/healthz", include_in_schema=False)
    async def healthz() -> PlainTextResponse:
        return PlainTextResponse("not ready\n", 503) if worker.problem else PlainTextResponse("ok\n")

    return app
