"""`nlpbe free-energy`, `pka`, `redox` and `logp`: their flags, and the way to their jobs."""

import argparse
import contextlib
import dataclasses
import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

from nlpbe_core import jobs
from nlpbe_core.cli._equilibria_report import table_report, text_report
from nlpbe_core.cli._model_flags import add_model_flags, model_options
from nlpbe_core.cli._report import add_report_flags, record_head, record_of_options
from nlpbe_core.cli._solute_flags import add_solute_flags
from nlpbe_core.cli._workers import add_worker_flags, executor_of
from nlpbe_core.jobs import CHEMISTRY, OF_THE_SOLVENT, Failure
from nlpbe_core.options import ELECTRODES
from nlpbe_core.solvation import checked_settings

_SHARED = ("frame", "max_conformers", "optimize", "output", *CHEMISTRY)


def register(commands: Any) -> None:
    """Add the four commands to the main parser."""
    own = "transition_state", "keep_geometry", "conformers"
    what = "the free energy of a molecule in solution, summed over its conformers"
    add = _add_command(commands, jobs.free_energy, own, what)
    add("--transition-state", action="store_true", help="keep the file's saddle point")
    add("--keep-geometry", action="store_true", help="keep the file's minimum")
    add("--conformers", metavar="FILE.xyz", help="write the conformers, with their weights")

    what = "the pKa values of a molecule, and its microstates"
    add = _add_command(commands, jobs.pka, ("range", "proton", "plot"), what)
    limits = "of the pKa values (default: 0 14 in water, else 0 32)"
    add("--range", type=float, nargs=2, metavar=("LOW", "HIGH"), help=limits)
    known = "its solvation free energy (default: known in water and DMSO)"
    add("--proton", type=float, metavar="KCAL/MOL", help=known)
    add("--plot", metavar="FILE.png", help="draw the species against pH")

    what = "the one-electron potentials of a molecule"
    add = _add_command(commands, jobs.redox, ("reference", "oxidation", "reduction"), what)
    electrodes = f"{', '.join(ELECTRODES)}, or an absolute potential in V (default: SHE)"
    add("--reference", default="SHE", metavar="ELECTRODE", help=electrodes)
    add("--oxidation", action="store_true", help="the loss of an electron alone")
    add("--reduction", action="store_true", help="the gain of an electron alone")

    what = "the partition of a molecule between octanol, or --solvent, and water"
    add = _add_command(commands, jobs.logp, ("ph",), what)
    add("--ph", "--pH", type=float, help="of the water, for log D")


def _add_command(
    commands: Any, job: Callable[..., Any], own: Sequence[str], what: str
) -> Callable[..., Any]:
    """Add a job's command with the shared flags. Return the way to add its `own`."""
    parser = commands.add_parser(
        job.__name__.replace("_", "-"),
        help=what,
        description=f"Compute {what}. The model is the calibrated one, unless --model names "
        "another. Finished calculations are kept, so run it again to resume. Several molecules "
        "give a table. Needs the extra structures.",
        allow_abbrev=False,
    )
    parser.set_defaults(command=lambda flags: _run(job, own, flags))
    parser.add_argument(
        "files",
        nargs="*",
        metavar="file",
        help="structures (XYZ, SDF, MOL2, PDB), or a list of SMILES (.smi, .csv)",
    )
    parser.add_argument("--smiles", action="extend", nargs="+", help="molecules in place of files")
    parser.add_argument("--frame", type=int, metavar="N", help="one of a file's molecules, from 0")
    add_report_flags(parser, "print one JSON object")
    parser.add_argument("--output", "-o", metavar="FILE.csv", help="write a table")
    group = parser.add_argument_group("this command's own")
    effort = parser.add_argument_group("effort").add_argument
    effort("--max-conformers", type=int, metavar="N", help="SCFs of a species (default: 3)")
    effort(
        "--optimize",
        action="store_true",
        help="relax each conformer by its SCF, not only by GFN2-xTB; needs the extra geomopt",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--cache",
        metavar="FOLDER",
        help="for finished calculations (default: ~/.cache/nlpbe/results)",
    )
    where.add_argument("--no-cache", action="store_true", help="keep none, and use none")
    add_worker_flags(parser)
    add_solute_flags(parser, reads_densities=False)
    add_model_flags(parser, model="calibrated")
    return group.add_argument


def _run(job: Callable[..., Any], own: Sequence[str], flags: argparse.Namespace) -> int:
    """Carry a command out. The status is 1 if a row of a table failed."""
    options = model_options(vars(flags))
    keywords = options | {name: getattr(flags, name) for name in (*own, *_SHARED)}
    keywords |= {"cache": not flags.no_cache and (flags.cache or True), "progress": not flags.quiet}
    files, smiles = (
        each[0] if each and not each[1:] else each or None for each in (flags.files, flags.smiles)
    )
    # Whatever a library prints must not end up in the JSON.
    with executor_of(flags) as executor, contextlib.redirect_stdout(sys.stderr):
        result = job(files, smiles=smiles, executor=executor, **keywords)
    if job is jobs.logp:  # its settings are the water's
        options = {name: value for name, value in options.items() if name not in OF_THE_SOLVENT}
    settings, is_table = checked_settings(options), isinstance(result, list)
    if flags.json:
        given = record_of_options(settings, flags.backend or "cpu")
        body = {"molecules": list(map(_record, result))} if is_table else _record(result)
        print(json.dumps(record_head() | body | given, indent=2, allow_nan=False))
    else:
        print(table_report(result) if is_table else text_report(result, settings))
    return int(is_table and any(isinstance(each, Failure) for each in result))


def _record(result: Any) -> dict[str, Any]:
    return {"error": None} | dataclasses.asdict(result)
