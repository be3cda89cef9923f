"""The flags that describe the solute and its SCF."""

import argparse
from typing import Any

from nlpbe_core.cli._model_flags import by_atom
from nlpbe_core.jobs import Chemistry
from nlpbe_core.options import DEFAULT_SMEARING, ELECTRODES, OPEN_MAX_CYCLE


def add_solute_flags(
    parser: argparse.ArgumentParser, reads_densities: bool = True, **per_file: Any
) -> None:
    """Add the flags, which default to None. `per_file` changes how charge and spin are read."""
    group, default = parser.add_argument_group("solute"), Chemistry()
    each = {"type": int, "metavar": "N", **per_file}
    group.add_argument(
        "--charge",
        help="net charge of a geometry (default: as its file states or proves; for XYZ, else 0); "
        "other files must have it",
        **each,
    )
    if reads_densities:
        group.add_argument(
            "--cores",
            action="append",
            metavar="ATOM=N,...",
            help="electrons in the ECP cores of a density, as in I=28,3=46 (default: found)",
        )
        group.add_argument(
            "--density", metavar="NAME", help="of an fchk file, as in MP2 (default: SCF)"
        )
    group.add_argument("--max-memory", type=float, metavar="MB", help="(default: PySCF's, 4000)")
    group = parser.add_argument_group("SCF, for geometries")
    group.add_argument(
        "--spin",
        help="unpaired electrons (default: as the file states or proves; for XYZ, else 0)",
        **each,
    )
    group.add_argument(
        "--basis",
        metavar="NAME",
        help=f"with its ECPs, if it has any (default: {default.basis}, or in the calibrated model "
        f"{Chemistry.from_flags({'model': 'calibrated'}).basis})",
    )
    group.add_argument("--ecp", metavar="NAME", help="other ECPs than the basis's own")
    group.add_argument("--xc", metavar="NAME", help=f"functional, or hf (default: {default.xc})")
    group.add_argument(
        "--density-fit",
        action=argparse.BooleanOptionalAction,
        default=None,
        help="fit the SCF's own integrals: much faster for large molecules (default: in the "
        "calibrated model)",
    )
    group.add_argument(
        "--max-cycle", type=int, metavar="N", help=f"most SCF cycles (default: {default.max_cycle})"
    )


def add_voltage_flags(parser: argparse.ArgumentParser, **several: Any) -> None:
    """Add the flags of a fixed potential. `several` changes how the volts are read."""
    group = parser.add_argument_group("fixed electrode potential, for geometries")
    group.add_argument(
        "--volts",
        help="the electrode's potential, which the charge follows. --charge and --spin are then "
        f"a first guess, and --max-cycle is {OPEN_MAX_CYCLE}",
        **{"type": float, "metavar": "V", **several},
    )
    group.add_argument(
        "--reference",
        metavar="NAME",
        help=f"{', '.join(ELECTRODES)}, or an absolute potential in V (default: {ELECTRODES[0]})",
    )
    group.add_argument(
        "--smearing",
        type=float,
        metavar="HARTREE",
        help=f"kT of the Fermi function (default: {DEFAULT_SMEARING})",
    )


def given_cores(flags: argparse.Namespace) -> dict[str | int, Any] | None:
    """Return --cores as `read_molden` takes it."""
    return by_atom("--cores", flags.cores, int, "I=28,3=46") if flags.cores else None
