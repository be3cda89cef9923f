"""Telling the solvent which densities of PySCF's loop are not its last."""

import contextlib
from collections.abc import Iterator
from typing import Any

from pyscf import scf

from nlpbe_core.pbe.solvent import NLPBE

# Whoever allows fewer cycles wants their unconverged result, and not the way to a converged one.
_FEWEST_CYCLES = 8


@contextlib.contextmanager
def announcing_cycles(mf: Any) -> Iterator[None]:
    """Within, the solvent of a running SCF knows when it may approximate."""
    if not _is_plain_loop(mf) or not _has_own_kernel(mf.with_solvent):
        yield
        return
    running, callback = mf.with_solvent.state.running_scf, mf.callback

    def after_cycle(loop: dict[str, Any]) -> None:
        mf.callback, running.passing = callback, 0  # the loop holds on to this function
        if callable(callback):
            callback(loop)
        running.passing = int(not loop["scf_conv"] and loop["cycle"] + 2 < mf.max_cycle)

    mf.callback, running.passing = after_cycle, 2  # the first guess, and the first cycle's density
    try:
        yield
    finally:
        if mf.callback is after_cycle:
            mf.callback = callback


def _is_plain_loop(mf: Any) -> bool:
    """Whether the SCF is PySCF's own, which checks a converged density in one more cycle."""
    owners = [base for base in type(mf).__mro__ if "scf" in vars(base)]
    replaced = {"get_fock", "energy_elec", "energy_tot", "get_veff"} & vars(mf).keys()
    return (
        all(base.__module__.startswith(("nlpbe_core.", scf.__name__)) for base in owners)
        and mf.conv_check
        and mf.max_cycle >= _FEWEST_CYCLES
        and not (replaced or mf.check_convergence)
    )


def _has_own_kernel(solvent: NLPBE) -> bool:
    """A user's subclass must see every density."""
    return getattr(solvent.kernel, "__func__", None) is NLPBE.kernel
