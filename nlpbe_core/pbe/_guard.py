"""Refusal of PySCF methods that are built on a solvated SCF but know nothing of its solvent.

`mcscf.CASSCF(solmf, ...)`, `tdscf.rhf.TDA(solmf)`, `grad.rhf.Gradients(solmf)` and
`hessian.rhf.Hessian(solmf)` run without complaint and leave the solvent's terms out. PySCF gives
the SCF object no say in that. But each of them calls back into the SCF object on its way, and there
we can look at who is calling.

Searching the call stack is brittle: a caller that is renamed, or that moves further than
`_FRAMES_SEARCHED` away, goes unrefused. So the tests try each of those routes. These other ways
were ruled out, as none refuses the same calls:

- Patching PySCF's constructors. That changes PySCF for the whole process, and comes too early:
  its own wrappers build the plain method on the solvated SCF first, and add the solvent after.
- Refusing every call that our own wrappers have not announced. Users, the SCF itself and a plain
  MP2 or CCSD make the same calls, with the same arguments, and are right to.
- Asking the garbage collector who holds the SCF object. That finds who has it, not who is running,
  and takes time in proportion to the heap.
- Adding the reaction field to `get_hcore`. CASSCF would then have a frozen solvent without saying
  so, and gradients and excitations would still lack their terms.
"""

import inspect
from typing import Any

from nlpbe_core import _pyscf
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
    frame = inspect.currentframe()
    for _ in range(2):  # this function, and the SCF's method that asks
        frame = frame and frame.f_back
    for _ in range(_FRAMES_SEARCHED):
        if frame is None:
            return
        code = frame.f_code
        caller = frame.f_locals.get(code.co_varnames[0]) if code.co_argcount else None
        bases = {base.__name__ for base in type(caller).__mro__}
        if kinds := bases & _REMEDIES.keys():
            solvated = isinstance(caller, _pyscf.Solvation) or "WithSolventGrad" in bases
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
