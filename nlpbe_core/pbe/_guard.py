"""Refusal of PySCF methods that are built on a solvated SCF but know nothing of its solvent.

`mcscf.CASSCF(solmf, ...)`, `tdscf.rhf.TDA(solmf)`, `grad.rhf.Gradients(solmf)` and
`hessian.rhf.Hessian(solmf)` run without complaint and leave the solvent's terms out. PySCF gives
the SCF object no say in that. But each of them calls back into the SCF object on its way, and there
we can look at who is calling.
"""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

from pyscf.solvent._attach_solvent import _Solvation

from nlpbe_core.errors import UnsupportedError

# By class name, so that none of these modules has to be imported.
_REMEDIES = {
    "CASBase": "mf.CASCI(...) or mf.CASSCF(...)",
    "TDBase": "mf.TDA() or mf.TDDFT()",
    "GradientsBase": "the method's own .Gradients()",
    "HessianBase": "mf.Hessian()",
}
_FRAMES_SEARCHED = 6


def refuse_unsolvated_caller(mf: Any) -> None:
    """Raise if the nearest of those methods on the call stack works on `mf` without a solvent."""
    frame: FrameType | None = sys._getframe(2)
    for _ in range(_FRAMES_SEARCHED):
        if frame is None:
            return
        code = frame.f_code
        caller = frame.f_locals.get(code.co_varnames[0]) if code.co_argcount else None
        bases = {base.__name__ for base in type(caller).__mro__}
        if kinds := bases & _REMEDIES.keys():
            solvated = isinstance(caller, _Solvation) or "WithSolventGrad" in bases
            if not solvated and _is_built_on(caller, mf):
                raise UnsupportedError(
                    f"{type(caller).__name__} was built directly on a solvated SCF, and would "
                    f"leave out the solvent's terms. Make it with {_REMEDIES[kinds.pop()]}, or "
                    "build it on mf.undo_solvent() if that is what you want."
                )
            return
        frame = frame.f_back


def _is_built_on(method: Any, mf: Any) -> bool:
    base = vars(method).get("base", method)
    return base is mf or vars(base).get("_scf") is mf


def refusal(what: str, remedy: str = "") -> Callable[..., NoReturn]:
    """A method that only says that it is not supported."""

    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise UnsupportedError(
            f"{what} is not supported with the NLPBE solvent. "
            + (remedy or "To run it without the solvent, call mf.undo_solvent() first.")
        )

    return refuse
