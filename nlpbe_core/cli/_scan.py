"""`nlpbe scan`: many solutes in many solutions."""

import argparse
import contextlib
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

from nlpbe_core import _checks, jobs
from nlpbe_core.cli._model_flags import add_model_flags, model_options
from nlpbe_core.cli._solute_flags import add_solute_flags, add_voltage_flags, given_cores
from nlpbe_core.errors import BackendError, InputError
from nlpbe_core.jobs import CHEMISTRY, VARIABLE
from nlpbe_core.options import Voltage

# A comma between values, but not that in 1,2-dichloroethane or N,N-dimethylformamide.
_BETWEEN_NAMES = re.compile(r"(?<!\d)(?<!\b[a-z]),|(?<=\d),(?!\d)", re.I)
_ALWAYS_COLUMNS = ("cb", "stern_mol", "solvent", "salt")
_CONNECT_SECONDS = 10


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
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes on this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster's; needs the extra")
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
    with _executor(flags) as executor:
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


@contextlib.contextmanager
def _executor(flags: argparse.Namespace) -> Iterator[Any]:
    if flags.scheduler is not None:
        with _quiet_dask(), _dask_client(flags.scheduler) as client:
            if not client.nthreads():
                print("nlpbe: the cluster has no workers yet; waiting for one", file=sys.stderr)
            yield client
    elif flags.workers is None or _checks.whole_number("--workers", flags.workers, at_least=1) == 1:
        yield None
    else:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = max((cores or 1) // flags.workers, 1)
        # Forking a process whose OpenMP threads have run can hang.
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(flags.workers, context, _start_worker, (threads,)) as pool:
            yield pool


def _start_worker(threads: int) -> None:
    """Take a share of the cores, and end with the scan, however that ends."""
    import multiprocessing
    import threading

    from threadpoolctl import threadpool_limits

    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)  # for the libraries that are already loaded

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask, which logs a lost scheduler as tracebacks. Our own error says it in a line."""
    import logging

    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    finally:
        logging.disable(before)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BackendError(
            '--scheduler needs Dask: run `pip install "dask[distributed]"`, or install nlpbe with '
            "the extra dask."
        ) from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("the address is empty")
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise BackendError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
