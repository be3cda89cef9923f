"""Geometry optimisation with geomeTRIC, at its default thresholds."""

import io
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from nlpbe_core.errors import BackendError, ConvergenceError
from nlpbe_core.units import BOHR

_MAX_STEPS = 200
# geomeTRIC configures Python's logging from such a file. We report the steps ourselves.
_SILENT_LOG = """
[loggers]
keys=root
[handlers]
keys=none
[formatters]
keys=
[logger_root]
handlers=none
[handler_none]
class=NullHandler
args=()
"""


def relax(mf: Any, label: str, show: Callable[[str], None]) -> Any:
    """A copy of the SCF object at the nearest minimum."""
    try:
        from pyscf.geomopt import geometric_solver
    except ImportError:
        raise BackendError(
            "Geometry optimisation needs geomeTRIC: run `pip install geometric`, or install nlpbe "
            "with the extra geomopt."
        ) from None
    if mf.mol.natm == 1:
        return mf
    scanner, steps = mf.nuc_grad_method().as_scanner(), itertools.count(1)

    def report(state: dict[str, Any]) -> None:
        force = np.abs(state["gradients"]).max()
        show(f"  step {next(steps):3d}   E = {state['energy']:.9f}   largest force = {force:.1e}")
        if not scanner.converged:
            raise ConvergenceError(
                f"An SCF did not converge while the geometry in the {label} was relaxed. "
                "Check the geometry, --charge and --spin, or raise --max-cycle."
            )

    converged, _ = geometric_solver.kernel(
        scanner, callback=report, maxsteps=_MAX_STEPS, logIni=io.StringIO(_SILENT_LOG)
    )
    if not converged:
        raise ConvergenceError(
            f"The geometry in the {label} did not converge in {_MAX_STEPS} steps: the residual "
            f"force is {np.abs(scanner.de).max():.1e} hartree/bohr. Start from a better one."
        )
    return scanner.base


def atoms(mol: Any) -> list[tuple[str, float, float, float]]:
    """Symbols and coordinates in ångström."""
    positions = (mol.atom_coords() * BOHR).tolist()
    return [(mol.atom_pure_symbol(i), x, y, z) for i, (x, y, z) in enumerate(positions)]
