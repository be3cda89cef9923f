"""A lattice of conductances, and a Jacobi sweep on it, each in one launch."""

from collections.abc import Sequence

import cupy

from nlpbe_backends.cuda._kernel import Kernel, packed
from nlpbe_core.backend import Array

_NETWORK = Kernel(
    "nlpbe_network",
    """
// Differences first: in single precision, the weak links would be lost beside the strong.
__device__ inline T both_ways(const T* link, const T* x, int at, int stride, int size) {
    T flux = 0;
    if (at < size - stride) flux += link[at] * (x[at] - x[at + stride]);
    if (at >= stride) flux += link[at - stride] * (x[at] - x[at - stride]);
    return flux;
}

// `rhs` and `smoother` may be null.
extern "C" __global__ void nlpbe_network(
    int size, int sx, int sy, int sz, const T* lx, const T* ly, const T* lz, const T* ground,
    const T* x, const T* rhs, const T* smoother, T* result
) {
    const unsigned at = blockIdx.x * THREADS + threadIdx.x;
    if (at >= size) return;
    T sum = ground[at] * x[at] + both_ways(lx, x, at, sx, size);
    sum += both_ways(ly, x, at, sy, size) + both_ways(lz, x, at, sz, size);
    if (rhs) sum -= rhs[at];
    result[at] = smoother ? x[at] - smoother[at] * sum : sum;
}
""",
)


class FusedNetwork:
    """What `NetworkKernel` describes."""

    def __init__(self, strides: Sequence[int], links: Sequence[Array], ground: Array) -> None:
        self._shape, self._dtype = ground.shape, ground.dtype
        self._lattice = ground.size, *map(int, strides), *map(self._packed, (*links, ground))

    def __call__(self, x: Array, rhs: Array | None, smoother: Array | None, /) -> Array:
        result, fields = cupy.empty(self._shape, self._dtype), map(self._packed, (x, rhs, smoother))
        _NETWORK.launch(result.size, self._dtype, *self._lattice, *fields, result)
        return result

    def _packed(self, field: Array | None) -> Array | None:
        return packed(field, self._shape, self._dtype)
