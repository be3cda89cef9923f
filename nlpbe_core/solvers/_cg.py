"""Preconditioned conjugate gradients."""

from collections.abc import Callable
from typing import TypeAlias

from nlpbe_core._arrays import Array, ArraySpace

Operator: TypeAlias = Callable[[Array], Array]
"""A linear map that returns a new array and leaves its argument alone."""


def conjugate_gradients(
    space: ArraySpace,
    operator: Operator,
    preconditioner: Operator,
    rhs: Array,
    preconditioned_rhs: Array,
    *,
    target: float,
    max_steps: int,
) -> tuple[Array, int]:
    """Solve `operator(x) = rhs` from x = 0, until r . preconditioner(r) is at most `target`.

    Returns x and the number of steps. Reaching `max_steps` is no error: every iterate is a
    direction of ascent, and the Newton loop judges the result. The caller has `preconditioned_rhs`
    from its own test of convergence. A step reads one scalar back from the device.
    """
    xp = space.xp
    solution, residual = xp.zeros_like(rhs), xp.asarray(rhs, copy=True)
    direction = xp.asarray(preconditioned_rhs, copy=True)
    size = space.dot(residual, direction)
    for step in range(1, max_steps + 1):
        image = operator(direction)
        length = size / space.dot(direction, image)
        solution += length * direction
        image *= length
        residual -= image
        preconditioned = preconditioner(residual)
        size, previous = space.dot(residual, preconditioned), size
        if not space.scalar(size) > target:  # also ends on NaN
            return solution, step
        direction *= size / previous
        direction += preconditioned
    return solution, max_steps
