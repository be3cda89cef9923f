"""`nlpbe run`: one solute in one solution."""

import argparse
import contextlib
import json
import sys
from typing import Any

from nlpbe_core.cli._model_flags import add_model_flags, model_options
from nlpbe_core.cli._report import json_record, text_report
from nlpbe_core.io._xyz import read_xyz
from nlpbe_core.jobs._chemistry import Chemistry


def register(commands: Any) -> None:
    """Add the command to the main parser."""
    parser = commands.add_parser(
        "run",
        help="solvate one molecule",
        description="Run an SCF in the gas phase and in solution, and report the solvation free "
        "energy. Progress goes to standard error.",
        allow_abbrev=False,
    )
    parser.set_defaults(command=run)
    parser.add_argument("file", help="an XYZ file, in Å")
    parser.add_argument("--json", action="store_true", help="print one JSON object, in hartree")
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress")
    parser.add_argument(
        "--optimize",
        action="store_true",
        help="relax the geometry in each phase first; needs the extra geomopt",
    )
    add_chemistry_flags(parser)
    add_model_flags(parser)


def add_chemistry_flags(parser: argparse.ArgumentParser) -> None:
    """The flags behind `Chemistry`. One that is not given stays None."""
    group, default = parser.add_argument_group("electronic structure"), Chemistry()
    group.add_argument("--charge", type=int, metavar="N", help="net charge (default: 0)")
    group.add_argument("--spin", type=int, metavar="N", help="unpaired electrons (default: 0)")
    group.add_argument(
        "--basis", metavar="NAME", help=f"with its ECPs, if it has any (default: {default.basis})"
    )
    group.add_argument("--xc", metavar="NAME", help=f"functional, or hf (default: {default.xc})")
    group.add_argument(
        "--density-fit",
        action="store_true",
        default=None,
        help="fit the SCF's own integrals: much faster for large molecules",
    )
    group.add_argument(
        "--max-cycle", type=int, metavar="N", help=f"most SCF cycles (default: {default.max_cycle})"
    )
    group.add_argument("--max-memory", type=float, metavar="MB", help="(default: PySCF's, 4000)")


def run(flags: argparse.Namespace) -> int:
    """Carry the command out."""
    options, chemistry = model_options(flags), Chemistry.from_flags(vars(flags))
    geometry = read_xyz(flags.file)
    from nlpbe_core.jobs._scf import solvate

    def show(line: str) -> None:
        if not flags.quiet:
            print(line, file=sys.stderr, flush=True)

    # Whatever a library prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        mol = chemistry.molecule(geometry.symbols, geometry.coordinates)
        outcome = solvate(mol, chemistry, options, show, optimize=flags.optimize)
    if flags.json:
        print(json.dumps(json_record(flags.file, outcome), indent=2, allow_nan=False))
    else:
        print(text_report(flags.file, outcome))
    return 0
