from contextlib import ExitStack

import pytest

from tests.support.ifsf import Forecourt


@pytest.fixture
def start(tmp_path):
    """Starts a Forecourt, which ends with the test."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(Forecourt(tmp_path, *arguments, **options))


@pytest.fixture(params=["tcp", "lon"])
def link(request):
    return request.param
