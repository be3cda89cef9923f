"""The solutes, the clock and the settings that all benchmarks share."""

import contextlib
import ctypes
import dataclasses
import gc
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from nlpbe_core.backend import get_backend
from nlpbe_core.io import PointCharges, read_molden, read_xyz
from nlpbe_core.units import KCAL_PER_HARTREE
from validation.report import ROOT

SALT = 1.0
MAX_MEMORY_MB = 8000


class MissingInputError(Exception):
    """A benchmark needs a file or program that was not given."""


@dataclasses.dataclass(frozen=True)
class Inputs:
    """Without a folder of molecules, 4-nitroaniline stands in for vitamin C."""

    molecules: Path | None
    backend: str
    pqr: Sequence[Path]
    ddx_python: str = sys.executable

    def path(self, name: str) -> Path:
        """The file of a molecule."""
        if self.molecules and (self.molecules / name).is_file():
            return self.molecules / name
        if name == "vitamin_c.xyz":
            print("4-nitroaniline stands in for vitamin C: --molecules names no folder with it.")
            return ROOT / "examples" / "nitroaniline.xyz"
        raise MissingInputError(f"--molecules names no folder with {name}")

    def molecule(self, name: str, basis: str, max_memory: float = MAX_MEMORY_MB) -> Any:
        """A PySCF molecule."""
        return _molecule(self.path(f"{name}.xyz"), basis, max_memory=max_memory)

    def vitamin_c(self) -> tuple[Any, Any]:
        """The molecule in def2-TZVPPD, and its density."""
        try:
            source = read_molden(self.path("vitamin_c.molden"))
        except MissingInputError:
            mol = self.molecule("vitamin_c", "def2-tzvppd")
            return mol, rough_density(mol)
        return source.mol.set(max_memory=MAX_MEMORY_MB), source.dm


def example(name: str, basis: str, charge: int = 0) -> Any:
    """A PySCF molecule from the folder of examples."""
    return _molecule(ROOT / "examples" / f"{name}.xyz", basis, charge=charge)


def _molecule(path: Path, basis: str, **options: Any) -> Any:
    from pyscf import gto

    geometry = read_xyz(path)
    atoms = list(zip(geometry.symbols, geometry.coordinates.tolist(), strict=True))
    return gto.M(atom=atoms, basis=basis, verbose=0, **options)


def kernels(inputs: Inputs) -> str:
    """Whose loops run: on the CPU, the compiled ones of the extra fast, or NumPy's."""
    if inputs.backend != "cpu":
        return inputs.backend
    return "fused" if "fused" in get_backend("cpu").describe() else "NumPy"


def rough_density(mol: Any) -> Any:
    """A polar density with the right number of electrons, where an SCF would take too long."""
    return np.asarray(mol.RHF().get_init_guess(key="huckel"))


def point_charges(count: int) -> PointCharges:
    """A compact blob at a protein's density, with partial charges and one ionised atom in 50."""
    rng, side = np.random.default_rng(count), np.arange(-20, 21)
    sites = 2.2 * np.stack(np.meshgrid(side, side, side), axis=-1).reshape(-1, 3)
    sites += rng.uniform(-0.4, 0.4, sites.shape)
    positions = sites[np.argsort(np.linalg.norm(sites * [0.85, 1, 1.15], axis=1))[:count]]
    charges = rng.uniform(-0.3, 0.3, count)
    charges -= charges.mean()
    ionised = count // 50
    charges[count - ionised :] += np.resize([-1, -1, 1], ionised)  # the outermost atoms
    return PointCharges(positions.round(3), charges.round(4), rng.choice([1.2, 1.52, 1.7], count))


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median wall time, and the last result."""
    seconds, result = [], None
    for _ in range(repeats):
        del result
        gc.collect()
        time.sleep(0.2)  # lets the last work's threads stop spinning
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def forget_tables() -> None:
    """Empty the caches that would let one cold start profit from another."""
    from nlpbe_core.fit import _fitting_set
    from nlpbe_core.grid import _axis
    from nlpbe_core.solutes import _radial, _shells

    for cached in (_axis._stretch_rate, _radial._ladder, _shells._radial, _fitting_set._universal):
        cached.cache_clear()


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """For measures of memory, which earlier work would spoil."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


@contextlib.contextmanager
def cached_bytecode() -> Iterator[None]:
    """Within, new processes keep their bytecode. An installation has it, and a checkout may not."""
    with tempfile.TemporaryDirectory() as cache:
        settings = {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        with mock.patch.dict(os.environ, settings):
            yield


def memory_mb(kind: str) -> float:
    """Linux's account of this process: VmRSS is what it holds, and VmHWM the most that it has."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[kind].split()[0]) * 1024 / 1e6


def start_peak() -> float:
    """Start VmHWM afresh, and return the memory held now."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # free memory that is still held would hide part of a peak
    Path("/proc/self/clear_refs").write_text("5")
    return memory_mb("VmRSS")


def kcal(hartree: float) -> float:
    """An energy in kcal/mol."""
    return float(hartree) * KCAL_PER_HARTREE


@contextlib.contextmanager
def free_three_centre_integrals() -> Iterator[dict[Any, Any]]:
    """Within, PySCF computes each tensor once. Yields the tensors."""
    from pyscf import df

    compute, tensors = df.incore.aux_e2, {}

    def remembered(mol: Any, auxmol: Any, **options: Any) -> Any:
        key = auxmol._bas.tobytes(), repr(options)
        if key not in tensors:
            tensors[key] = compute(mol, auxmol, **options)
        return tensors[key]

    with mock.patch.object(df.incore, "aux_e2", remembered):
        yield tensors


@contextlib.contextmanager
def stage_clock(stages: dict[str, Sequence[tuple[Any, str]]]) -> Iterator[dict[str, list[float]]]:
    """Yields, by stage, the seconds of each outermost call to its (owner, name) pairs.

    The time in another stage within a call counts for that stage alone.
    """
    seconds: dict[str, list[float]] = {stage: [] for stage in stages}
    running: list[str] = []

    def watched(stage: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            if stage in running:
                return method(*args, **kwargs)
            running.append(stage)
            seconds[stage].append(0.0)
            started = time.perf_counter()
            try:
                return method(*args, **kwargs)
            finally:
                taken = time.perf_counter() - started
                seconds[running.pop()][-1] += taken
                if running:
                    seconds[running[-1]][-1] -= taken

        return call

    with contextlib.ExitStack() as patches:
        for stage, methods in stages.items():
            for owner, name in methods:
                call = watched(stage, getattr(owner, name))
                patches.enter_context(mock.patch.object(owner, name, call))
        yield seconds


@contextlib.contextmanager
def stopwatch(*methods: tuple[Any, str]) -> Iterator[list[float]]:
    """Yield the seconds of each outermost call to the (owner, name) pairs."""
    with stage_clock({"all": methods}) as seconds:
        yield seconds["all"]


def cold_solve(mol: Any, dm: Any, backend: Any, **options: Any) -> Any:
    """A new solvent in salt water, after one `kernel`."""
    from nlpbe_core.pbe import NLPBE

    forget_tables()
    solvent = NLPBE(mol, cb=SALT, backend=backend, **options)
    solvent.kernel(dm)
    return solvent
