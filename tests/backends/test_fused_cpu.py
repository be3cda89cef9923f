"""The compiled CPU kernels against the portable path."""

import os
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special

from benchmarks.common import point_charges
from nlpbe_backends import _threads
from nlpbe_backends.cpu import CpuBackend
from nlpbe_core import (
    BackendError,
    Cavity,
    Electrolyte,
    Medium,
    MolecularSurface,
    solve_point_charges,
)
from nlpbe_core._arrays import ArraySpace, Conduction
from nlpbe_core.grid import Banded, BlockDifferences, Grid
from nlpbe_core.model import ion_access, ion_spheres, solvent_share
from nlpbe_core.model.molecular._geometry import TreeGeometry
from nlpbe_core.model.molecular._probe import Probe
from nlpbe_core.solvers import Coarsening, Network
from tests.backends.test_kernels import assert_close, chain

pytest.importorskip("ziglang")

PORTABLE = ArraySpace()
CAVITY = Cavity([[0, 0, 0], [1.1, 0.4, -0.2], [0.3, -1.5, 0.9]], [2.9, 2.5, 3.1])
GRID = Grid.around(CAVITY, spacing=0.45, eps=80)
precisions = pytest.mark.parametrize(("dtype", "atol"), [(np.float64, 1e-13), (np.float32, 1e-5)])


@pytest.fixture(scope="module")
def fused():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("NLPBE_FUSED", raising=False)
        backend = CpuBackend()
        assert "fused" in backend.describe()
    return backend


@st.composite
def blocks(draw):
    """From too thin for the kernels up to the whole grid, with its walls."""
    starts = [draw(st.sampled_from([0, 0, 1, 9])) for _ in GRID.shape]
    sizes = [draw(st.sampled_from([3, 8, 9, 13, 99, 99])) for _ in GRID.shape]
    return tuple(
        slice(a, min(a + n, end)) for a, n, end in zip(starts, sizes, GRID.shape, strict=True)
    )


@precisions
def test_stencil(fused, dtype, atol):
    @given(blocks(), st.integers(1, 2), st.booleans())
    def check(block, count, is_bare):
        rng, shape = np.random.default_rng(0), [part.stop - part.start for part in block]

        def field(shape):
            return rng.random(shape).astype(dtype)

        faces, start = np.eye(3, dtype=int) + shape, None if is_bare else field(shape)
        terms = [
            Conduction(list(map(field, faces)), None if is_bare else field(shape), field(shape))
            for _ in range(count)
        ]
        ours, theirs = (BlockDifferences(s, GRID, block, dtype) for s in (fused, PORTABLE))
        assert (ours._fused is not None) == (min(shape) >= 8)
        np.testing.assert_allclose(
            ours.outflow(terms, start), theirs.outflow(terms, start), atol=atol
        )

    check()


@precisions
@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("others", [(3, 2), (11, 19)])
def test_banded(fused, dtype, atol, axis, others):
    line = GRID.lattice.lines[axis]
    for matrix in (line.stiffness, line.derivative, line.derivative.T):
        shape = np.insert(others, axis, matrix.shape[1])
        field = np.random.default_rng(0).random(shape[::-1]).astype(dtype).T
        ours, theirs = (Banded(space, matrix, axis, dtype) for space in (fused, PORTABLE))
        assert ours._fused
        np.testing.assert_allclose(ours(field), theirs(field), atol=atol)


@pytest.mark.parametrize("product", [solvent_share, ion_access])
def test_spheres(fused, product):
    ours, theirs = (product(space, CAVITY, GRID.axes) for space in (fused, PORTABLE))
    np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-21)
    assert product is solvent_share or np.array_equal(ours == 0, theirs == 0)


@pytest.mark.parametrize("tapered", [False, True])
def test_gradient_of_the_spheres(fused, tapered):
    ours, theirs = (ion_spheres(space, CAVITY, GRID.axes) for space in (fused, PORTABLE))
    weights = np.random.default_rng(0).normal(size=GRID.shape) * theirs.product(tapered)
    expected = theirs.log_product_gradient(tapered, weights)
    np.testing.assert_allclose(ours.log_product_gradient(tapered, weights), expected, rtol=1e-9)


@precisions
@pytest.mark.parametrize("shape", [(1, 1, 2), (2, 3, 1), (9, 11, 13)])
def test_network(fused, dtype, atol, shape):
    fields = np.random.default_rng(0).random((7, np.prod(shape))).astype(dtype)
    ground, x, rhs, smoother, *links = fields
    ours, theirs = (Network(space, shape, links, ground) for space in (fused, PORTABLE))
    assert ours._fused
    for work in (lambda a: a(x), lambda a: a.excess(x, rhs), lambda a: a.swept(+x, rhs, smoother)):
        np.testing.assert_allclose(work(ours), work(theirs), atol=atol)


def test_maps_between_levels(fused):
    widths = [np.r_[9.0, 3.0, np.ones(count), 3.0, 9.0] for count in (7, 12, 9)]
    steps = [Coarsening(space, widths).steps for space in (fused, PORTABLE)]
    rng, size = np.random.default_rng(0), 11 * 16 * 13
    for ours, theirs in zip(*steps, strict=True):
        fine = rng.random(size, np.float32)
        for a, b in zip([ours.sums, *ours.picks], [theirs.sums, *theirs.picks], strict=True):
            np.testing.assert_allclose(a(fine), coarse := b(fine), rtol=1e-6)
        expected, size = theirs.corrections(coarse, +fine), len(coarse)
        np.testing.assert_allclose(ours.corrections(coarse, fine), expected, atol=1e-6)
    assert len(steps[0]) > 1


def test_threads_change_nothing(fused, monkeypatch):
    """Pieces of any size, on more threads than this machine may have."""
    atoms = point_charges(250)

    def solve():
        surface = MolecularSurface(atoms.coordinates, atoms.radii)
        parts = surface.centres_bohr, surface.radii_bohr, surface.probe_bohr
        surface.rolling_probe = Probe(fused.sphere_geometry(TreeGeometry()), *parts)
        salt = Electrolyte([(1, 0.5, 0), (-1, 0.5, 0)])
        sharp = Medium(surface, salt, grid=Grid.around(surface, spacing=0.8), backend=fused)
        soft = Medium(CAVITY, salt, grid=Grid.around(CAVITY, spacing=0.25), backend=fused)
        solution = solve_point_charges(soft, [[0, 0, 0]], [1.0])
        energy = solve_point_charges(sharp, atoms.coordinates, atoms.charges).energy
        return [energy, solution.energy, *solution.centre_gradient.ravel()]

    monkeypatch.setattr(_threads, "thread_count", lambda: 1)
    alone = solve()
    monkeypatch.setattr(_threads, "thread_count", lambda: 3)
    for name in ("_network", "_pointwise", "_spheres", "_stencils"):
        monkeypatch.setattr(f"nlpbe_backends.fused.{name}.POINTS_PER_THREAD", 100)
    monkeypatch.setattr("nlpbe_backends.fused._spheres._SPHERES_PER_THREAD", 1)
    monkeypatch.setattr("nlpbe_backends.fused._geometry._SPHERES_AT_ONCE", 50)
    assert solve() == pytest.approx(alone, rel=1e-12, abs=1e-12)
    assert any(thread.name.startswith("nlpbe") for thread in threading.enumerate())


@pytest.mark.parametrize(
    ("function", "low", "high", "rtol"),
    [
        (np.exp, -700, 700, 1e-15),
        (np.expm1, -800, 700, 1e-15),
        (np.log1p, -1, 1e300, 1e-15),
        (special.erfc, -9, 20, 1e-12),
    ],
)
def test_elementary_functions(fused, function, low, high, rtol):
    sizes = np.geomspace(1e-300, 1e300, 20_001)
    x = np.concatenate([sizes, -sizes, np.linspace(-1, 30, 20_001), [0]])
    x = x[(low < x) & (x < high)]
    np.testing.assert_allclose(fused.pointwise(function, x), function(x), rtol=rtol)
    x[:3] = np.nan, np.inf, -1
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(fused.pointwise(function, x)[:3], function(x[:3]), rtol=1e-12)


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_every_operation_that_a_chain_may_have(fused, precision):
    operands = np.random.default_rng(0).normal(size=(3, 21, 22, 23)).astype(precision)
    found = fused.pointwise(lambda *arrays: chain(fused, *arrays), *operands)
    assert_close(fused, found[0], chain(PORTABLE, *operands)[0], precision)


def test_operands_broadcast_and_keep_their_types(fused):
    def function(a, b, c, d):
        a = a * d + np.sqrt(b)
        return np.where(a > c, a, -c), np.astype(np.clip(b, 0.2, None) + a, np.float32)

    rng = np.random.default_rng(0)
    big = rng.random((3, 22, 21, 60))
    for a in (big[..., :20], big[..., ::3], big[:, ::-1, :, :20]):
        arrays = a, rng.random((21, 1)), rng.random(20).astype(np.float32), np.float64(1.5)
        for ours, theirs in zip(fused.pointwise(function, *arrays), function(*arrays), strict=True):
            assert ours.dtype == theirs.dtype
            np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("ions", [[(1, 0.5, 4), (-1, 0.5, 4)], [(2, 0.1, 0), (-1, 0.2, 0)]])
def test_whole_solve_and_its_forces(fused, ions):
    results = []
    for space in ({"backend": fused}, {"xp": np}):
        medium = Medium(CAVITY, Electrolyte(ions), surface_tension=30, grid=GRID, **space)
        solution = solve_point_charges(medium, [[0, 0, 0], [1, 0, 0]], [-2, 0.5], solver_tol=1e-18)
        forces = medium.equations.derivatives(solution.solved).by_spheres()
        results.append([solution.energy, *forces.ravel()])
    np.testing.assert_allclose(*results, atol=1e-9, rtol=0)


def test_a_home_that_cannot_be_written_and_the_switch(tmp_path):
    (tmp_path / "file").touch()
    code = "from nlpbe_backends.cpu import *; import numpy as np; b = CpuBackend()\n"
    code += "print(b.describe(), b.pointwise(np.exp, np.zeros(9000)).sum())"
    for switch, expected in (("1", "numpy, with fused kernels 9000.0"), ("0", "numpy 9000.0")):
        variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file"), "NLPBE_FUSED": switch}
        assert (
            subprocess.check_output([sys.executable, "-c", code], env=variables, text=True).strip()
            == expected
        )


def test_failed_compilation_names_the_remedy():
    from nlpbe_backends.fused._compiler import library

    with pytest.raises(BackendError, match="NLPBE_FUSED=0"):
        library("not C")


SOLVE = """
import warnings
from nlpbe_core import Cavity, Electrolyte, Medium, solve_point_charges

warnings.simplefilter("always")
for _ in range(2):
    medium = Medium(Cavity([[0, 0, 0]], [3.0]), Electrolyte.salt(0.1))
    print(solve_point_charges(medium, [[0, 0, 0]], [1.0]).energy)
"""
ONE_KERNEL = """
import numpy as np
from nlpbe_backends.cpu import CpuBackend

print(CpuBackend().pointwise(np.exp, np.zeros(9000)).sum())
"""
# A limit on the size of files fails a write as a full disk does, and the second is dlopen's answer
# on a file system that is mounted noexec.
FULL = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
NOEXEC = """
import ctypes
import nlpbe_backends.fused

def refuse(path):
    raise OSError(f"{path}: failed to map segment from shared object")

ctypes.CDLL = refuse
"""


def with_cache(folder, program):
    """The numbers that a new process prints, and its warnings."""
    variables = os.environ | {"XDG_CACHE_HOME": str(folder), "NLPBE_FUSED": "1"}
    done = subprocess.run(
        [sys.executable, "-c", program], env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return list(map(float, done.stdout.split())), re.findall("NLPBEWarning: (.*)", done.stderr)


def test_numpy_takes_over_from_a_full_cache(tmp_path):
    energies, (warning,) = with_cache(tmp_path, FULL + SOLVE)
    medium = Medium(Cavity([[0, 0, 0]], [3.0]), Electrolyte.salt(0.1), xp=np)
    expected = solve_point_charges(medium, [[0, 0, 0]], [1.0]).energy
    assert energies == pytest.approx([expected] * 2, abs=1e-10)
    assert re.search("NumPy's.*take over.*have room.*XDG_CACHE_HOME", warning)


def test_numpy_takes_over_from_a_kernel_that_cannot_be_loaded(tmp_path):
    numbers, (warning,) = with_cache(tmp_path, NOEXEC + ONE_KERNEL)
    assert (numbers, "noexec" in warning) == ([9000], True)
    (kernel,) = (tmp_path / "nlpbe").iterdir()
    assert with_cache(tmp_path, ONE_KERNEL) == ([9000], [])

    whole = kernel.read_bytes()
    for damaged in whole[: len(whole) // 2], whole[:1000] + bytes(len(whole) - 1000):
        kernel.write_bytes(damaged)
        kernel.with_name("kernel-another.so").write_bytes(b"")
        numbers, (warning,) = with_cache(tmp_path, ONE_KERNEL)
        assert (numbers, "was damaged" in warning) == ([9000], True)
        assert not list(kernel.parent.iterdir())
