"""The product over the cavity's spheres and its gradient, on the loops of `_spheres.c`."""

import ctypes
import functools
import math
from collections.abc import Sequence

import numpy as np

from nlpbe_backends._spheres import weights_that_count
from nlpbe_backends._threads import in_pieces
from nlpbe_backends.fused._compiler import (
    POINTS_PER_THREAD,
    axis_records,
    call,
    library,
    source_of,
)
from nlpbe_core.backend import HostArray
from nlpbe_core.model import DEEPEST, REACH, VACUUM_DEPTH

# Points gathered at once: twice the longest axis that a grid may have, and its padding.
_BATCH = 4400
_SPHERES_PER_THREAD = 10


def fused_sphere_product(
    axes: Sequence[HostArray],
    centres: HostArray,
    radii: HostArray,
    delta: float,
    tapered: bool,
    least: float,
) -> HostArray | None:
    """Return prod s, or prod s taper. A point whose share has fallen to `least` is left there."""
    if len(axes[2]) >= _BATCH:
        return None
    product, scaled = np.ones([len(axis) for axis in axes]), [axis / delta for axis in axes]
    spheres = np.ascontiguousarray(np.column_stack([centres, radii]) / delta)
    loops, limits = _loops(), (REACH, VACUUM_DEPTH if tapered else math.inf, float(least))

    def run(start: int, stop: int) -> None:
        lines = scaled[0][start:stop], *scaled[1:]
        call(
            loops.sphere_product,
            product[start:stop],
            axis_records(lines),
            spheres,
            len(radii),
            *limits,
        )

    in_pieces(run, len(product), product.size // POINTS_PER_THREAD)
    return product


def fused_sphere_slopes(
    axes: Sequence[HostArray],
    centres: HostArray,
    radii: HostArray,
    delta: float,
    tapered: bool,
    weights: HostArray,
) -> HostArray | None:
    """Return the (spheres, 4) derivatives of sum(weights ln product) by centres and radii."""
    if len(axes[2]) >= _BATCH:
        return None
    box, least = weights_that_count(axes, centres, radii + REACH * delta, weights)
    scaled = [axis[part] / delta for axis, part in zip(axes, box, strict=True)]
    spheres = np.ascontiguousarray(np.column_stack([centres, radii]) / delta)
    sums, within = np.zeros(spheres.shape), np.ascontiguousarray(weights[box], float)
    arrays = sums, within, axis_records(scaled), spheres
    limits = REACH, VACUUM_DEPTH if tapered else math.inf, least
    run = functools.partial(call, _loops().sphere_slopes, *arrays, *limits)
    in_pieces(run, len(radii), len(radii) // _SPHERES_PER_THREAD)
    return sums * (-1 / delta)


@functools.cache
def _loops() -> ctypes.CDLL:
    macros = f"#define BATCH {_BATCH}\n#define DEEPEST {DEEPEST}\n"
    return library(macros + source_of("_axis.h") + source_of("_spheres.c"))
