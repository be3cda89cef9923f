"""The solvent object `NLPBE`: its set-up for a molecule, its solves and their derivatives."""

from nlpbe_core.pbe.solvent._forces import Displacements, check_differentiable
from nlpbe_core.pbe.solvent._nlpbe import NLPBE
from nlpbe_core.pbe.solvent._response import Response, excitation_responses, relaxation_response
from nlpbe_core.pbe.solvent._running_scf import RunningSCF
from nlpbe_core.pbe.solvent._setup import NEARBY
from nlpbe_core.pbe.solvent._state import SolventState
from nlpbe_core.pbe.solvent._threads import one_blas_thread

__all__ = [
    "NEARBY",
    "NLPBE",
    "Displacements",
    "Response",
    "RunningSCF",
    "SolventState",
    "check_differentiable",
    "excitation_responses",
    "one_blas_thread",
    "relaxation_response",
]
