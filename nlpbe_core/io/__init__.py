"""Files in and out. Every reader raises `InputError` with the file, the line and the cause."""

from nlpbe_core.io._checkpoint import read_checkpoint
from nlpbe_core.io._maps import write_cube, write_dx
from nlpbe_core.io._plots import write_plot
from nlpbe_core.io._pqr import PointCharges, read_pqr
from nlpbe_core.io._wavefunction import Wavefunction
from nlpbe_core.io._xyz import Geometry, read_xyz
from nlpbe_core.io.molden._read import read_molden

__all__ = [
    "Geometry",
    "PointCharges",
    "Wavefunction",
    "read_checkpoint",
    "read_molden",
    "read_pqr",
    "read_xyz",
    "write_cube",
    "write_dx",
    "write_plot",
]
