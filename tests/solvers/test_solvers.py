"""CG and Newton on problems that have nothing to do with chemistry."""

from dataclasses import dataclass

import numpy as np
import pytest

from nlpbe_core import ConvergenceError
from nlpbe_core.solvers._cg import conjugate_gradients, paired
from nlpbe_core.solvers._newton import newton


def test_cg_solves_and_reads_one_scalar_a_step(backend, monkeypatch):
    random = np.random.default_rng(0)
    root = random.normal(size=(12, 12))
    matrix, rhs = root @ root.T + np.diag(np.arange(1.0, 13)), random.normal(size=12)
    reads = []
    monkeypatch.setattr(backend, "scalar", lambda value: reads.append(1) or float(value))
    dense, diagonal, b = (backend.upload(a) for a in (matrix, np.diag(matrix).copy(), rhs))
    precondition = paired(lambda v: dense @ v, lambda v: v / diagonal)
    (x,), steps = conjugate_gradients(
        backend, precondition, b, precondition(b), target=1e-26, max_steps=50
    )
    np.testing.assert_allclose(backend.to_host(x), np.linalg.solve(matrix, rhs), atol=1e-11)
    assert len(reads) == steps <= 14
    np.testing.assert_array_equal(backend.to_host(b), rhs)


@dataclass
class Point:
    x: float
    residual: float


class Arctangent:
    """arctan(x) = 0: whole Newton steps diverge from |x| > 1.4."""

    def at(self, x):
        return Point(x, abs(np.arctan(x)))

    def step(self, point, tolerance):
        return -np.arctan(point.x) * (1 + point.x**2), 1

    def improves(self, trial, current):
        return trial.residual < current.residual


def test_line_search_tames_newton():
    outcome = newton(Arctangent(), Arctangent().at(30.0), tolerance=1e-14, max_steps=20)
    assert abs(outcome.iterate.x) < 1e-14
    assert np.all(np.diff(outcome.residuals) < 0)


@pytest.mark.parametrize(("start", "words"), [(30.0, "in 2 Newton steps"), (np.nan, "no step")])
def test_failure_reports_the_residual(start, words):
    with pytest.raises(ConvergenceError, match=f"{words}.*residual is") as failure:
        newton(Arctangent(), Arctangent().at(start), tolerance=1e-14, max_steps=2)
    assert failure.value.residuals
