"""Tests that need something which may be absent. NLPBE_REQUIRE turns their skips into failures."""

import os

import pytest

from nlpbe_core import BackendError
from nlpbe_core.backend import get_backend

REQUIRED = os.environ.get("NLPBE_REQUIRE", "").split()


def absent(word, reason):
    if word in REQUIRED:
        pytest.fail(f"NLPBE_REQUIRE asks for {word}, but: {reason}")
    pytest.skip(reason)


def need_amg():
    try:
        get_backend("cpu").multigrid()
    except BackendError as error:
        absent("amg", str(error))
