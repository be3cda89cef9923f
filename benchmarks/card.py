"""A report from a machine with a card: what it has, whether the tests pass, and parity and speed.

The file is rewritten after each part, so that a crash leaves all that came before it.
"""

import argparse
import importlib.metadata
import os
import platform
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from benchmarks.common import SALT, point_charges, rough_density
from nlpbe_core import (
    Cavity,
    Electrolyte,
    Grid,
    Medium,
    MolecularSurface,
    NLPBEError,
    Solution,
    solve_point_charges,
)
from nlpbe_core.backend import get_backend
from nlpbe_core.pbe import NLPBE, pbe_for_scf

_ROOT = Path(__file__).parents[1]
_PACKAGES = re.compile(r"nlpbe|cupy|gpu4pyscf|pyscf|numpy|scipy|nvidia|cuda")
# In hartree, or hartree per bohr. The solver's steps are in single precision.
_AGREEMENT = 1e-6
# Seconds, after which a case is not repeated on the CPU.
_LONG_ENOUGH = 20

Case = Callable[[str], Callable[[], Any]]
"""From a backend's name to the work that is timed, which returns numbers on the host."""


def cases(is_quick: bool) -> Iterator[tuple[str, Case]]:
    """From a solute that leaves a card idle to one that fills it."""
    name, basis = ("water", "sto-3g") if is_quick else ("nitroaniline", "def2-svp")
    mol = gto.M(atom=str(_ROOT / "examples" / f"{name}.xyz"), basis=basis, verbose=0)
    dm = np.asarray(rough_density(mol))
    for model in ("paper",) if is_quick else ("paper", "calibrated"):
        for stage in ("cold step", "warm step", "gradient"):
            yield f"{name}, {model}: {stage}", _step(mol, dm, model, stage)
    yield f"{name}: density-fitted Hartree-Fock, all on the one device", _scf(mol)
    for count, spacing in [(30, 0.8)] if is_quick else [(1700, 1.0), (1700, 0.4), (8000, 0.5)]:
        yield f"{count} point charges at {spacing} Å", _charges(count, spacing)
    count, spacing = (30, 0.8) if is_quick else (1700, 0.5)
    yield f"{count} point charges at {spacing} Å: forces", _forces(count, spacing)
    yield f"{count} point charges at {spacing} Å: molecular surface", _surface(count, spacing)


def _step(mol: Any, dm: Any, model: str, stage: str) -> Case:
    def prepare(backend: str) -> Callable[[], Any]:
        solvent = NLPBE(mol, cb=SALT, model=model, backend=backend)
        if stage != "cold step":
            solvent.kernel(dm)
        if stage == "gradient":
            return lambda: solvent.grad(dm)
        return lambda: np.append(*solvent.kernel(dm * (1 + 1e-5)))

    return prepare


def _scf(mol: Any) -> Case:
    def prepare(backend: str) -> Callable[[], Any]:
        gas = mol.RHF().density_fit("def2-universal-jkfit")
        mf = pbe_for_scf(gas, NLPBE(mol, cb=SALT))
        return (mf.to_gpu() if backend == "cuda" else mf).kernel

    return prepare


def _soft_solve(count: int, spacing: float, backend: str) -> Callable[[], Solution]:
    atoms = point_charges(count)
    cavity = Cavity(atoms.coordinates, atoms.radii + 1.4)
    grid = Grid.around(cavity, spacing=spacing, eps=78)
    medium = Medium(cavity, Electrolyte.salt(SALT), grid=grid, backend=backend)
    return lambda: solve_point_charges(medium, atoms.coordinates, atoms.charges)


def _charges(count: int, spacing: float) -> Case:
    def prepare(backend: str) -> Callable[[], Any]:
        solve = _soft_solve(count, spacing, backend)
        return lambda: solve().energy

    return prepare


def _forces(count: int, spacing: float) -> Case:
    def prepare(backend: str) -> Callable[[], Any]:
        solution = _soft_solve(count, spacing, backend)()
        return lambda: solution.position_gradient + solution.centre_gradient

    return prepare


def _surface(count: int, spacing: float) -> Case:
    def prepare(backend: str) -> Callable[[], Any]:
        atoms = point_charges(count)
        surface = MolecularSurface(atoms.coordinates, atoms.radii)
        grid = Grid.around(surface, spacing=spacing)
        medium = Medium(surface, Electrolyte.salt(SALT), eps_solute=2, grid=grid, backend=backend)
        return lambda: solve_point_charges(medium, atoms.coordinates, atoms.charges).energy

    return prepare


def compare(case: Case, repeats: int) -> tuple[list[str], bool]:
    """A row of the table, and whether the two agree. A card's first run compiles its kernels."""
    seconds: dict[str, list[float]] = {"cpu": [], "cuda": []}
    results = {}
    try:
        for backend in ["cuda", *["cpu", "cuda"] * repeats]:
            if backend == "cpu" and sum(seconds["cpu"]) > _LONG_ENOUGH:
                continue
            work = case(backend)
            started = time.perf_counter()
            results[backend] = np.asarray(work())  # reading the result waits for the card
            seconds[backend].append(time.perf_counter() - started)
    except Exception as error:  # the report is for finding these
        return ["", "", "", "", " ".join(f"FAILED: {error!r}".split())[:500]], False
    cpu, first, cuda = min(seconds["cpu"]), seconds["cuda"][0], min(seconds["cuda"][1:])
    difference = float(np.abs(results["cuda"] - results["cpu"]).max())
    agrees = difference <= _AGREEMENT
    times = [f"{each:.3g}" for each in (cpu, first, cuda, cpu / cuda)]
    return [*times, f"{difference:.0e}" + ("" if agrees else " FAILED")], agrees


def _output(*command: str, **variables: str) -> tuple[str, bool]:
    """What a command prints, as a block of Markdown, and whether it succeeded."""
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    try:
        done = subprocess.run(
            command, cwd=_ROOT, env=os.environ | variables, text=True, errors="replace", **streams
        )
    except OSError as error:
        return f"```\n{error}\n```", False
    return f"```\n{done.stdout.strip()[-20_000:]}\n```", done.returncode == 0


def _machine() -> str:
    packages = {f"{each.name} {each.version}" for each in importlib.metadata.distributions()}
    query = "--query-gpu=name,driver_version,memory.total,compute_cap"
    return "\n\n".join(
        [
            f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}",
            ", ".join(sorted(filter(_PACKAGES.match, packages))),
            _output("nvidia-smi", query, "--format=csv")[0],
            _output(sys.executable, "-m", "nlpbe_core", "backends")[0],
        ]
    )


def write_report(path: Path, is_quick: bool, with_tests: bool) -> bool:
    """Whether all went well."""
    text, draft = "", path.with_name(path.name + ".part")

    def add(part: str) -> None:
        nonlocal text
        text += part + "\n"
        print(part, flush=True)
        draft.write_text(text, "utf-8")
        draft.replace(path)

    add(f"# nlpbe on a GPU\n\n## Machine\n\n{_machine()}\n")
    try:
        add(f"Measured with {get_backend('cuda').describe()}.\n")
    except NLPBEError as error:
        add(f"FAILED: {error}")
        return False
    is_sound = True
    if with_tests:
        print("The tests take some minutes.", flush=True)
        tests = "-m", "pytest", "-q", "--tb=short", "-rfEs", "-k", "cuda", "tests/backends"
        said, is_sound = _output(sys.executable, *tests, NLPBE_REQUIRE="cuda")
        add(f"## Tests\n\n{said}\n")
    add("## Parity and speed\n\nSeconds, and the largest difference in atomic units.\n")
    add("| case | cpu | cuda, first run | cuda | cpu / cuda | difference |\n" + "| --- " * 6 + "|")
    for name, case in cases(is_quick):
        with warnings.catch_warnings(action="ignore"):
            row, agrees = compare(case, repeats=1 if is_quick else 3)
        is_sound &= agrees
        add(f"| {' | '.join([name, *row])} |")
    add("\nAll passed." if is_sound else "\nSomething FAILED.")
    return is_sound


def main() -> None:
    """Read the command line, and write the report."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.card", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("gpu-report.md"))
    parser.add_argument("--quick", action="store_true", help="small cases only")
    parser.add_argument("--no-tests", action="store_true", help="leave the tests out")
    flags = parser.parse_args()
    is_sound = write_report(flags.output, flags.quick, not flags.no_tests)
    print(f"\nPlease send {flags.output} to nlpbe's maintainers, whatever it says.")
    sys.exit(0 if is_sound else 1)


if __name__ == "__main__":
    main()
