"""Kernels in C for the `cpu` backend, compiled on first use. They need the extra fast.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_backends.fused._geometry import FusedGeometry
from nlpbe_backends.fused._network import fused_network, fused_transfer
from nlpbe_backends.fused._pointwise import fused_pointwise
from nlpbe_backends.fused._spheres import fused_sphere_product, fused_sphere_slopes
from nlpbe_backends.fused._stencils import fused_banded, fused_outflow

__all__ = [
    "FusedGeometry",
    "fused_banded",
    "fused_network",
    "fused_outflow",
    "fused_pointwise",
    "fused_sphere_product",
    "fused_sphere_slopes",
    "fused_transfer",
]
