"""Run the benchmarks and print their tables. A missed target is reported, and is no error."""

import argparse
import os
import sys
from pathlib import Path

from benchmarks import (
    apbs,
    calibrated,
    cold,
    ddx,
    equilibria,
    hosts,
    limits,
    proteins,
    scf,
    sizes,
    small,
    startup,
)
from benchmarks.common import Inputs, MissingInputError
from validation.report import Report

SECTIONS = {
    "cold": cold.cold_start,
    "stages": cold.stages,
    "gradient": cold.gradient,
    "limits": limits.machine_limits,
    "points": sizes.ten_times_the_points,
    "atoms": sizes.larger_molecules,
    "steps": sizes.geometry_steps,
    "charges": hosts.charge_gradient,
    "dynamics": hosts.dynamics,
    "apbs": apbs.against_apbs,
    "proteins": proteins.against_apbs,
    "ddx": ddx.against_ddx,
    "startup": startup.imports,
    "pka": equilibria.phenol,
    "tda": calibrated.excited_states,
    "hessian": calibrated.hessian,
    "acetate": small.acetate,
    "formamide": small.formamide,
    "water": small.water,
    "optimisation": small.nitroaniline,
    "sets": calibrated.parameter_sets,
    "scf-svpd": calibrated.hybrid,
    "tamoxifen": calibrated.pure("tamoxifen"),
    "taxol": calibrated.pure("taxol"),
    "taxol-cycle": calibrated.first_cycle_of_taxol,
    "scf-svp": scf.small_basis,
    "scf-tzvppd": scf.large_basis,
}


def main() -> None:
    """Read the command line, and run the sections."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument(
        "--molecules",
        type=Path,
        default=os.environ.get("NLPBE_MOLECULES_DIR"),
        help="a folder with vitamin_c.molden, and vitamin_c, tamoxifen, taxol and valinomycin.xyz",
    )
    parser.add_argument(
        "--pqr",
        type=Path,
        action="append",
        default=[],
        help="your own solute, for apbs, proteins and ddx",
    )
    parser.add_argument("--ddx-python", default=sys.executable, help="a Python that has pyddx")
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--write", action="store_true", help="update the pages' tables")
    flags = parser.parse_args()
    if unknown := set(flags.sections) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()!r}")
    report = Report("performance", flags.write, also=Path(__file__).with_name("README.md"))
    inputs = Inputs(flags.molecules, flags.backend, flags.pqr, flags.ddx_python)
    for name in flags.sections or SECTIONS:
        print(f"\n== {name}", flush=True)
        try:
            SECTIONS[name](report, inputs)
        except MissingInputError as error:
            print(f"Left out: {error}.")
    report.summary()


if __name__ == "__main__":
    main()
