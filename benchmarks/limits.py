"""How near the operator and the preconditioner come to what this machine can do."""

import contextlib
import math
import os
import timeit
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.common import Inputs, cold_solve, rough_density
from nlpbe_backends.cpu import CpuBackend
from nlpbe_core.grid import _stencil
from nlpbe_core.grid._spectral import Modes
from validation.report import Report

_ROUNDS = 15


def machine_limits(report: Report, inputs: Inputs) -> None:
    """Each against a large matrix product, and against moving its inputs and output once.

    The fused kernels and NumPy's take turns in one process, since a machine's speed drifts.
    """
    mol, hot = inputs.molecule("vitamin_c", "def2-svp"), {}
    for switch in ("1", "0"):
        with mock.patch.dict(os.environ, NLPBE_FUSED=switch):
            name = "fused" if "fused" in (backend := CpuBackend()).describe() else "NumPy"
        hot[name] = _hot_work(cold_solve(mol, rough_density(mol), backend).result)
    rows = []
    for name in hot["NumPy"]:
        works = [each[name] for each in hot.values()]
        times = np.median([[_best(work) for work, _, _ in works] for _ in range(_ROUNDS)], axis=0)
        for kind, seconds, (work, field, streams) in zip(hot, times, works, strict=True):
            with _counting_flops() as flops:
                work()
            square = np.ones((1500, 1500), field.dtype)
            rate, peak = sum(flops) / seconds, 2 * 1500**3 / _best(lambda a=square: a @ a)
            speed = f"{rate / 1e9:.0f} of {peak / 1e9:.0f} ({rate / peak:.0%})" if flops else ""
            traffic = seconds / _copy_seconds(field, streams)
            rows.append([name, kind, f"{1e3 * seconds:.2f}", speed, f"{traffic:.0f}"])
    header = ["work", "kernels", "ms", "GFLOP/s, of a large product's"]
    report.table("limits", [*header, "times its least memory traffic"], rows)


def _hot_work(result: Any) -> dict[str, tuple[Callable[[], Any], Any, int]]:
    """The work, a field of its kind, and how many such fields it must read or write."""
    model, phi = result.equations.model, result.solved.phi
    jacobian = result.equations._method._operators.jacobian
    system = jacobian.system(result.solved.source.astype("f4"), model.ions(phi).stiffness, False)
    first = system.precondition(system.rhs)
    return {
        "operator, whole grid, double": (lambda: model.dielectric.gauss(phi), phi, 5),
        "operator in vacuum, double": (lambda: model.sampled.vacuum(phi), phi, 3),
        "ions, double": (lambda: model.ions(phi), phi, 5),
        "operator, in CG, single": (first.image, system.rhs, 12),
        "preconditioner, single": (lambda: system.precondition(system.rhs), system.rhs, 10),
    }


def _best(work: Callable[[], Any]) -> float:
    return min(timeit.repeat(work, number=3, repeat=7)) / 3


def _copy_seconds(field: Any, streams: int) -> float:
    source = np.ones(field.size * streams // 2, field.dtype)
    target = source.copy()
    return _best(lambda: np.copyto(target, source))


@contextlib.contextmanager
def _counting_flops() -> Iterator[list[int]]:
    """Count the flops of the matrix products, the multiplications by zero among them."""
    flops, along, transform = [], _stencil.along, Modes._transform

    def counted_along(xp: Any, matrix: Any, field: Any, axis: int) -> Any:
        flops.append(2 * len(matrix) * field.size)
        return along(xp, matrix, field, axis)

    def counted_transform(self: Modes, field: Any, matrices: Any) -> Any:
        for k, matrix in enumerate(matrices):
            done, left = (m.shape[1] for m in matrices[:k]), field.shape[k + 1 :]
            flops.append(2 * matrix.size * math.prod(done) * math.prod(left))
        return transform(self, field, matrices)

    with (
        mock.patch.object(_stencil, "along", counted_along),
        mock.patch.object(Modes, "_transform", counted_transform),
    ):
        yield flops
