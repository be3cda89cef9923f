"""Run the sections, rewrite their parts of the page, and fail if a target is missed."""

import argparse
import sys

from validation import convergence, energies, maps, salt
from validation.report import Report

SECTIONS = {
    "self-consistent": energies.self_consistent,
    "pcm": energies.beside_pcm,
    "pairings": energies.pairings,
    "integrals": energies.integral_counts,
    "maps": maps.charge_maps,
    "solvers": convergence.solvers,
    "grid-sizes": convergence.grid_sizes,
    "acetic-acid": salt.acetic_acid,
    "octanone": salt.octanone,
}


def main() -> int:
    """The status is 1 if a target was missed."""
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)} (default: all)")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - SECTIONS.keys():
        parser.error(f"unknown section {unknown.pop()!r}")
    report = Report("validation")
    for name in names:
        print(f"\n== {name}", flush=True)
        SECTIONS[name](report)
    return report.summary()


if __name__ == "__main__":
    sys.exit(main())
