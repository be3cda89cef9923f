"""Small molecules in calibrated-2 with 0.15 M salt, beside the gas phase and PySCF's own solvents.

Each section measures a row or two, in def2-SVP. The media take turns, and a ratio is the median of
those within one round. PySCF's solvents are slow, and join the first round of the short rows only.
"""

import contextlib
import functools
import statistics
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Inputs, example, forget_tables, kernels, timed
from benchmarks.turns import timed_in_turns
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from validation.report import Report

# nlpbe keeps NumPy's threads out of a small calculation, which the gas phase would gain from too.
_GAS, _TUNED, _OURS = "gas phase", "gas phase, one BLAS thread", "nlpbe"
_PEERS = ("C-PCM", "ddCOSMO")
_ROUNDS, _LONG_ROUNDS = 9, 2
_HEADER = ["case", "kernels", "gas phase", "nlpbe", "ratio", "cycle for cycle"]


class Timing(NamedTuple):
    """A calculation's seconds, and the cycles or steps that it took."""

    seconds: float
    count: int = 1


Round = dict[str, Timing]


def acetate(report: Report, inputs: Inputs) -> None:
    """A Hartree-Fock SCF, whose cycles are the cheapest."""
    mol = example("acetate", "def2-svp", charge=-1)
    (rounds,) = _in_rounds(lambda medium: [_scf(mol.RHF, medium, inputs)[0]], _PEERS)
    _row(report, inputs, "SCF of acetate, HF", rounds, 2.0)


def formamide(report: Report, inputs: Inputs) -> None:
    """A density-fitted PBE SCF, and its gradient."""
    mol = example("formamide", "def2-svp")

    def both(medium: str) -> list[Timing]:
        scf, mf = _scf(lambda: mol.RKS(xc="pbe").density_fit(), medium, inputs)
        return [scf, Timing(timed(mf.nuc_grad_method().kernel)[0])]

    scfs, gradients = _in_rounds(both, _PEERS)
    _row(report, inputs, "SCF of formamide, density-fitted PBE", scfs, 1.15)
    _row(report, inputs, "its gradient", gradients, 1.2)


def water(report: Report, inputs: Inputs) -> None:
    """A B3LYP Hessian with no option set. ddCOSMO has none."""
    mol = example("water", "def2-svp")

    def hessian(medium: str) -> list[Timing]:
        _, mf = _scf(lambda: mol.RKS(xc="b3lyp"), medium, inputs)
        return [Timing(timed(mf.Hessian().kernel)[0])]

    _row(report, inputs, "Hessian of water, B3LYP", _in_rounds(hessian, _PEERS[:1])[0], 2.0)


def nitroaniline(report: Report, inputs: Inputs) -> None:
    """A whole geomeTRIC optimisation in density-fitted PBE, a step of each medium in turn."""
    from pyscf.geomopt import geometric_solver

    def optimise(medium: str, give_way: Callable[[], None]) -> int:
        gas = example("nitroaniline", "def2-svp").RKS(xc="pbe").density_fit()
        steps = 0
        with contextlib.ExitStack() as turn:

            def after_step(_: Any) -> None:
                nonlocal steps
                steps += 1
                turn.close()
                give_way()
                turn.enter_context(_threads_of(medium))

            turn.enter_context(_threads_of(medium))
            converged, _ = geometric_solver.kernel(_in(medium, gas, inputs), callback=after_step)
        report.require(f"4-nitroaniline converges in {medium}", converged)
        return steps

    _scf(example("water", "def2-svp").RHF, _OURS, inputs)[1].Gradients().kernel()  # compilation
    rounds = []
    for media in [(_GAS, _OURS, _TUNED), *[(_GAS, _OURS)] * (_LONG_ROUNDS - 1)]:
        timings = timed_in_turns([functools.partial(optimise, medium) for medium in media])
        rounds.append({name: Timing(*each) for name, each in zip(media, timings, strict=True)})
        print(rounds[-1], flush=True)
    _row(report, inputs, "optimisation of 4-nitroaniline, density-fitted PBE", rounds, 1.1)


def _in(medium: str, mf: Any, inputs: Inputs) -> Any:
    mf.chkfile = None
    if medium == _OURS:
        return pbe_for_scf(mf, NLPBE(mf.mol, cb=0.15, model="calibrated-2", backend=inputs.backend))
    return {"C-PCM": mf.PCM, "ddCOSMO": mf.ddCOSMO}[medium]() if medium in _PEERS else mf


@contextlib.contextmanager
def _threads_of(medium: str) -> Iterator[None]:
    with threadpool_limits(1, "blas") if medium == _TUNED else contextlib.nullcontext():
        yield


def _scf(make: Callable[[], Any], medium: str, inputs: Inputs) -> tuple[Timing, Any]:
    forget_tables()
    with warnings.catch_warnings(action="ignore"):  # an anion should have diffuse functions
        seconds, mf = timed(lambda: _in(medium, make(), inputs).run())
    if not mf.converged:
        raise RuntimeError(f"The SCF in {medium} did not converge.")
    return Timing(seconds, mf.cycles), mf


def _in_rounds(work: Callable[[str], list[Timing]], peers: tuple[str, ...]) -> list[list[Round]]:
    """The rounds of each thing that `work` times in a medium."""
    work(_OURS)  # imports, and compilation
    rounds = []
    for media in [(_GAS, _OURS, _TUNED, *peers), *[(_GAS, _OURS, _TUNED)] * (_ROUNDS - 1)]:
        timings = []
        for medium in media:
            with _threads_of(medium):
                timings.append(work(medium))
        rounds.append([dict(zip(media, each, strict=True)) for each in zip(*timings, strict=True)])
    return [list(each) for each in zip(*rounds, strict=True)]


def _row(report: Report, inputs: Inputs, case: str, rounds: list[Round], allowed: float) -> None:
    def ratio(medium: str, over: str = _GAS, is_per_cycle: bool = False) -> float:
        pairs = [(each[medium], each[over]) for each in rounds if {medium, over} <= each.keys()]
        return statistics.median(
            a.seconds / b.seconds * (b.count / a.count if is_per_cycle else 1) for a, b in pairs
        )

    whole, per_cycle = ratio(_OURS), ratio(_OURS, is_per_cycle=True)
    report.require(f"{case}: {whole:.2f} times the gas phase", whole <= allowed)
    report.require(f"{case}: {per_cycle:.2f} times, cycle for cycle", per_cycle <= allowed)
    gas, ours = (np.median([each[medium] for each in rounds], axis=0) for medium in (_GAS, _OURS))
    cycles = f"{per_cycle:.2f} ({ours[1]:g} against {gas[1]:g})" if gas[1] > 1 else ""
    cells = [case, kernels(inputs), f"{gas[0]:.2f} s", f"{ours[0]:.2f} s", f"{whole:.2f}", cycles]
    cells += [f"{ratio(peer, _GAS, True):.1f}" if peer in rounds[0] else "" for peer in _PEERS]
    header = [*_HEADER, *_PEERS, "nlpbe over the tuned gas phase"]
    report.rows("small", header, [[*cells, f"{ratio(_OURS, _TUNED):.2f}"]], named_by=2)
