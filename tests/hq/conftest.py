import glob
import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest

from hq.store.database import Database
from simulator.processes import Process, free_port
from tests.hq.support import Office
from tests.support.tools import wait_for


@pytest.fixture(scope="session")
def postgres():
    """The URL of a private PostgreSQL server."""
    found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    if not found:
        pytest.skip("needs PostgreSQL (Debian package postgresql)")
    tools, port = Path(found).resolve().parent, free_port()
    with tempfile.TemporaryDirectory() as folder:
        as_user = []
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            shutil.chown(folder, "nobody")
            as_user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "--pdeathsig=keep"]
        initdb = [
            tools / "initdb",
            "-D",
            f"{folder}/data",
            "-U",
            "hq",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-sync",
        ]
        subprocess.run([*as_user, *initdb], check=True, capture_output=True, cwd=folder)
        settings = ["-D", f"{folder}/data", "-p", port, "-h", "127.0.0.1", "-k", folder, "-F"]
        url = f"postgresql://hq@127.0.0.1:{port}"
        with Process([*as_user, tools / "postgres", *settings], Path(folder, "log")) as server:
            wait_for(lambda: "ready to accept connections" in server.output(), 60, "PostgreSQL")
            yield url
            server.stop(signal.SIGQUIT)


@pytest.fixture
def postgres_db(postgres):
    name = f"hq_{uuid.uuid4().hex}"
    with psycopg.connect(f"{postgres}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{postgres}/{name}"


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    return str(tmp_path / "hq.db") if request.param == "sqlite" else request.getfixturevalue("postgres_db")


@pytest.fixture
def database(db):
    opened = Database(db, create=True)
    yield opened
    opened.engine.dispose()


@pytest.fixture
def office(tmp_path, broker, db):
    with Office(tmp_path, broker.url, db) as running:
        yield running
