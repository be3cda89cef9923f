"""`nlpbe run`: one solute in one solution."""

import argparse
import contextlib
import json
import sys
from typing import Any

from nlpbe_core.cli._model_flags import add_model_flags, model_options
from nlpbe_core.cli._outputs import Outputs, add_output_flags
from nlpbe_core.cli._process import keep_freed_memory
from nlpbe_core.cli._report import add_report_flags, json_record, progress_of, text_report
from nlpbe_core.cli._solute_flags import add_solute_flags, add_voltage_flags, given_cores
from nlpbe_core.errors import InputError
from nlpbe_core.io import (
    FORMATS,
    CubeSolute,
    Geometry,
    PointCharges,
    Wavefunction,
    chosen_frame,
    detect_format,
    smiles_frame,
)
from nlpbe_core.jobs import (
    Chemistry,
    SaltEffect,
    check_can_optimize,
    electrode_job_for,
    identity_of,
    job_for,
    read_frame,
    read_source,
    with_stated,
    without_salt,
)
from nlpbe_core.options import OPEN_MAX_CYCLE, Voltage
from nlpbe_core.solvation import checked_settings

_SCF_FLAGS = ("spin", "basis", "ecp", "xc", "density_fit", "max_cycle", "optimize", "volts")
_MEANINGLESS: dict[type, tuple[str, tuple[str, ...]]] = {
    Geometry: ("a geometry, whose cores come with --basis", ("cores",)),
    Wavefunction: ("a finished density, on which no SCF is run", _SCF_FLAGS),
    CubeSolute: ("a density on a grid", (*_SCF_FLAGS, "fock", "auxbasis", "potential")),
    PointCharges: ("point charges", (*_SCF_FLAGS, "cores", "fock", "auxbasis", "potential")),
}


def register(commands: Any) -> None:
    """Add the command to the main parser."""
    parser = commands.add_parser(
        "run",
        help="solvate one molecule",
        description="Report a solvation energy. A geometry gets an SCF in the gas phase and one in "
        "solution; a density or point charges are solvated as they are. Progress goes to standard "
        "error.",
        allow_abbrev=False,
    )
    parser.set_defaults(command=run)
    parser.add_argument(
        "file",
        nargs="?",
        help="a structure (XYZ, SDF, MOL2, PDB), a density (Molden, fchk, cube, PySCF "
        "checkpoint) or point charges (PQR)",
    )
    parser.add_argument(
        "--smiles", help="a molecule in place of the file; needs the extra structures"
    )
    parser.add_argument(
        "--frame", type=int, metavar="N", help="which of a file's molecules, from 0; -1 is the last"
    )
    add_report_flags(parser)
    parser.add_argument(
        "--optimize",
        action="store_true",
        default=None,
        help="relax the geometry in each phase first; needs the extra geomopt",
    )
    parser.add_argument(
        "--salt-effect",
        action="store_true",
        help="also solve without the salt, and report the transfer free energy, the activity "
        "coefficient and a neutral solute's Setschenow constant",
    )
    add_solute_flags(parser)
    add_voltage_flags(parser)
    add_model_flags(parser)
    add_output_flags(parser)


def run(flags: argparse.Namespace) -> int:
    """Solvate the solute, print the report and write the files. Return the exit status."""
    if (flags.file is None) == (flags.smiles is None):
        raise InputError("Give one solute: either a file, or --smiles.")
    name = flags.file or f"smiles:{flags.smiles}"
    options, given = model_options(vars(flags)), vars(flags) | {"cores": given_cores(flags)}
    Chemistry.from_flags(given)  # a bad flag should not wait for a large file
    settings = checked_settings(options)
    electrolyte, voltage = settings.electrolyte(), Voltage.from_flags(given)
    if voltage:
        settings.electrode_or_aqueous(voltage.reference)
        given["max_cycle"] = flags.max_cycle or OPEN_MAX_CYCLE
    if flags.salt_effect and voltage:
        raise InputError(
            "--salt-effect does not go with --volts: without salt, a potential means little. "
            "Compare concentrations with `nlpbe scan --volts ... --cb 0.01 1`."
        )
    if flags.salt_effect and not electrolyte.ions:
        raise InputError("--salt-effect needs a salt. Add one, as in --salt NaCl:1 or --cb 0.15.")
    outputs, show = Outputs(flags), progress_of(flags)
    _refuse_meaningless(flags, name)
    if flags.optimize:
        check_can_optimize()
    # Whatever a library prints must not end up in the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        if flags.file is None:
            source = read_frame(
                name, chosen_frame(name, [smiles_frame(flags.smiles)], flags.frame), given
            )
        else:
            source = read_source(flags.file, given)
        if isinstance(source, Geometry):
            source, given = with_stated(source, given)
        if isinstance(source, PointCharges) and flags.owns_process:
            keep_freed_memory()
        chemistry, optimize, effect = Chemistry.from_flags(given), bool(flags.optimize), None
        if voltage:
            at_electrode = electrode_job_for(source, chemistry, optimize=optimize)
            outcome = at_electrode.solve(options, voltage, show)
        else:
            job = job_for(source, chemistry, optimize=optimize)
            outcome = job.solve(options, show)
        if flags.salt_effect:
            show("Without the salt:")
            transfer = outcome.free_energy - job.solve(without_salt(options), show).free_energy
            effect = SaltEffect.of(transfer, outcome.charge, electrolyte)
    notes = (*getattr(source, "notes", ()), *outcome.notes)
    if flags.frame is not None:
        notes = (f"This is frame {flags.frame}.", *notes)
    identity = identity_of(source, given)
    if voltage:  # the input's charge and spin were a first guess
        sources = identity.sources | {"charge": None, "multiplicity": None}
        identity = identity._replace(multiplicity=None, sources=sources)
    # The energy first, so that a full disk does not lose it.
    if flags.json:
        record = json_record(
            name, identity, outcome, effect, notes, str(options.get("backend", "cpu"))
        )
        print(json.dumps(record, indent=2, allow_nan=False), flush=True)
    else:
        print(text_report(name, identity, outcome, effect, notes), flush=True)
    for written in outputs.write(outcome):
        show(f"Wrote {written}")
    return 0


def _refuse_meaningless(flags: argparse.Namespace, solute: str) -> None:
    form = None if flags.file is None else FORMATS[detect_format(flags.file)]
    content, names = _MEANINGLESS[form.holds if form else Geometry]
    if flags.density is not None and not (form and "density" in form.options):
        content, names = "no densities to choose from, as an fchk file may", ("density",)
    for name in names:
        if (value := getattr(flags, name)) is not None:
            flag = "no-" * (value is False) + name.replace("_", "-")
            raise InputError(
                f"--{flag} does not apply: {solute} holds {content}. Leave the flag out."
            )
