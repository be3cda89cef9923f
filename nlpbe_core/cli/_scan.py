"""`nlpbe scan`: many solutes in many solutions."""

import argparse
import re
import sys
from typing import Any

from nlpbe_core import jobs
from nlpbe_core.cli._model_flags import add_model_flags, model_options
from nlpbe_core.cli._solute_flags import add_solute_flags, add_voltage_flags, given_cores
from nlpbe_core.cli._workers import add_worker_flags, executor_of
from nlpbe_core.errors import InputError
from nlpbe_core.jobs import CHEMISTRY, VARIABLE
from nlpbe_core.options import Voltage

# A comma between values, but not that in 1,2-dichloroethane or N,N-dimethylformamide.
_BETWEEN_NAMES = re.compile(r"(?<!\d)(?<!\b[a-z]),|(?<=\d),(?!\d)", re.I)
_ALWAYS_COLUMNS = ("cb", "stern_mol", "solvent", "salt")


def register(commands: Any) -> None:
    """Add the command to the main parser."""
    parser = commands.add_parser(
        "scan",
        help="solvate many molecules in many solutions",
        description="Solvate each file at each combination of the values given: every numeric "
        "option, --cavity, --solvent, --salt and --volts take several, as in `nlpbe scan a.xyz "
        "b.molden --cb 0 0.1 1`. Run it again to resume.",
        allow_abbrev=False,
    )
    parser.set_defaults(command=run)
    parser.add_argument(
        "files", nargs="*", metavar="file", help="as for `nlpbe run`; all frames of each"
    )
    parser.add_argument("--smiles", action="extend", nargs="+", default=[], help="more molecules")
    parser.add_argument(
        "--output", "-o", default="scan.csv", metavar="FILE.csv", help="(default: scan.csv)"
    )
    parser.add_argument("--plot", metavar="FILE.png", help="draw the curves")
    parser.add_argument("--quiet", "-q", action="store_true", help="show no progress")
    add_worker_flags(parser)
    add_solute_flags(parser, type=str, nargs="+")
    add_voltage_flags(parser, type=str, nargs="+", action="extend")
    add_model_flags(parser, several=VARIABLE)


def run(flags: argparse.Namespace) -> int:
    """Carry the command out. The status is 1 if a row failed."""
    if not flags.files and not flags.smiles:
        raise InputError("The scan has no solutes. Name the files first, before the options.")
    given = {name: value for name, value in vars(flags).items() if value is not None}
    lists = {
        name: _values(name, given.pop(name), VARIABLE[name]) for name in VARIABLE if name in given
    }
    # These are columns even with one value, so that a later run can add more.
    vary = {name: v for name, v in lists.items() if len(v) > 1 or name in _ALWAYS_COLUMNS}
    options = model_options(given) | {name: v[0] for name, v in lists.items() if name not in vary}
    options |= {name: given[name] for name in CHEMISTRY if name in given}
    options |= {
        name: _values(name, given[name], int) for name in ("charge", "spin") if name in given
    }
    with executor_of(flags) as executor:
        rows = jobs.scan(
            flags.files,
            vary,
            smiles=flags.smiles,
            density=flags.density,
            output=flags.output,
            plot=flags.plot,
            executor=executor,
            progress=not flags.quiet,
            cores=given_cores(flags),
            volts=flags.volts and _values("volts", flags.volts, float),
            reference=flags.reference,
            smearing=flags.smearing,
            **options,
        )
    failed = [row for row in rows if row.error]
    for (file, frame), error in {(row.file, row.frame): row.error for row in failed}.items():
        which = "" if frame is None else f", frame {frame},"
        print(f"nlpbe: {file}{which} failed: {error}", file=sys.stderr)
    for first, *_ in jobs.voltage_curves(rows):
        if first.pzc is not None and (voltage := Voltage.from_flags(given | first.point)):
            print(
                f"Potential of zero charge: {first.pzc:+.3f} {voltage.unit} ({_curve_name(first)})"
            )
    print(f"{len(rows) - len(failed)} of {len(rows)} rows succeeded; they are in {flags.output}")
    return 1 if failed else 0


def _curve_name(row: jobs.ScanRow) -> str:
    others = [f"{name} {value}" for name, value in row.point.items() if name != "volts"]
    return ", ".join([row.file, *[f"frame {row.frame}"] * (row.frame is not None), *others])


def _values(name: str, words: list[str], kind: type) -> list[Any]:
    """Parse an option's values, parted by spaces or commas.

    Commas join the salts of a mixture, and the descriptors of a solvent.
    """
    if name == "salt":
        return words
    split = _BETWEEN_NAMES.split if kind is str else re.compile(",").split
    pieces = ([word] if name == "solvent" and "=" in word else split(word) for word in words)
    parts = [part.strip() for piece in pieces for part in piece if part.strip()]
    try:
        return [kind(part) for part in parts or [""]]
    except ValueError:
        raise InputError(
            f"--{name.replace('_', '-')} cannot read {' '.join(words)!r}. Give "
            f"{'whole ' if kind is int else ''}numbers, and name the files before the options."
        ) from None
