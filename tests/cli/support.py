"""Running the command line inside the test's process."""

import json
from pathlib import Path

from nlpbe_core.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(capsys, *arguments):
    """The exit status, standard output and standard error."""
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def run_json(capsys, *arguments):
    status, output, errors = run(capsys, "run", *arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


def xyz_file(folder, *atoms, name="solute.xyz"):
    path = folder / name
    path.write_text("\n".join([str(len(atoms)), "title", *atoms, ""]))
    return path
