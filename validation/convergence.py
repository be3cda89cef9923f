"""How the paper's solvers converge, with AMG, in 1 M salt and a 20 Å cube."""

import time

import numpy as np

from validation.report import Report, new_figure
from validation.solutes import NITROANILINE, PAPER_BOX, VITAMIN_C, kcal, paper_solutes, solve_with

_PAPER_STEPS = {VITAMIN_C: "32, 13"}
_PAPER_RATIO = {NITROANILINE: "4.2", VITAMIN_C: "4.2"}


def solvers(report: Report) -> None:
    """sc against mdinmh on the paper's grid."""
    rows = []
    for name, solute in paper_solutes().items():
        problem, results, seconds = solute.on_grid(**PAPER_BOX, cb=1), {}, {}
        for solver in ("sc", "mdinmh"):
            started = time.process_time()
            results[solver] = solve_with(solver, *problem)
            seconds[solver] = time.process_time() - started
        sc, newton = results.values()
        report.close(f"{name}, sc against mdinmh", kcal(sc.energy), kcal(newton.energy), 0.005)
        steps = f"{sc.iterations}, {newton.iterations} ({_PAPER_STEPS.get(name, 'not given')})"
        cycles = f"{sc.inner_iterations}, {newton.inner_iterations}"
        ratio = f"{seconds['sc'] / seconds['mdinmh']:.1f} ({_PAPER_RATIO[name]})"
        rows.append(
            [name, f"{kcal(sc.energy):.3f}, {kcal(newton.energy):.3f}", steps, cycles, ratio]
        )
    report.table("solvers", ["solute", "G", "steps", "V-cycles", "time of sc / mdinmh"], rows)

    figure, plot = new_figure(1)
    for solver, result in results.items():
        ratios = np.divide(result.residuals[1:], result.residuals[:-1])
        plot.semilogy(np.arange(1, len(ratios) + 1), ratios, "o-", markersize=4, label=solver)
    plot.set(xlabel="step", ylabel="residual / previous residual", title=name)
    plot.legend()
    report.picture("solvers", figure)


def grid_sizes(report: Report) -> None:
    """mdinmh on odd and even numbers of points."""
    rows, (figure, plot) = [], new_figure(1)
    for count in (65, 100, 129, 150):
        problem = paper_solutes()[NITROANILINE].on_grid(**PAPER_BOX | {"ngrids": count}, cb=1)
        result = solve_with("mdinmh", *problem)
        steps, last = result.iterations, result.residuals[-1]
        report.require(
            f"{count} points: {last:.1e} after {steps} steps", last < 1e-9 and steps <= 20
        )
        rows.append([count, steps, result.inner_iterations, f"{last:.1e}", kcal(result.energy)])
        plot.semilogy(result.residuals, "o-", markersize=4, label=f"{count} points")
        del result, problem  # or two hierarchies would be in memory at once
    report.table("grid-sizes", ["points a side", "Newton steps", "V-cycles", "residual", "G"], rows)
    plot.axhline(1e-9, color="grey", linestyle=":")
    plot.set(xlabel="Newton step", ylabel="residual", title=NITROANILINE)
    plot.legend()
    report.picture("grid-sizes", figure)
