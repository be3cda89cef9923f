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


def pqr_file(folder, *atoms, name="solute.pqr"):
    """Atoms are (x, y, z, charge, radius)."""
    path = folder / name
    lines = [f"ATOM {n} X RES 1 {' '.join(map(str, atom))}\n" for n, atom in enumerate(atoms, 1)]
    path.write_text("".join(lines))
    return path
