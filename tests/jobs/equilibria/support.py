"""A cheap level of theory, at which no correction applies."""

import json

from tests.cli.support import run

CHEAP = {"xc": "hf", "basis": "6-31+g"}
CHEAP_FLAGS = [word for name, value in CHEAP.items() for word in (f"--{name}", str(value))]
PER_PKA = 1.36424 / 627.5095


def record_of(capsys, *arguments):
    status, output, errors = run(capsys, *arguments, *CHEAP_FLAGS, "--json")
    assert status == 0, errors
    return json.loads(output)
