"""The charge of solvent and ions in the plane of 4-nitroaniline."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from validation.report import Report, new_figure
from validation.solutes import NITROANILINE, PAPER_BOX, paper_solutes


def charge_maps(report: Report) -> None:
    """Both must be positive beyond the nitro group, and negative beyond the amino group."""
    solute = paper_solutes()[NITROANILINE]
    result = solute.solve(**PAPER_BOX, cb=1, solver="mdinmh", preconditioner="spectral")
    atoms, symbols = solute.mol.atom_coords(unit="angstrom"), solute.mol.elements
    middle = atoms.mean(axis=0)
    plane = np.linalg.svd(atoms - middle)[2][:2]
    plane[0] *= np.sign((atoms[symbols.index("O")] - middle) @ plane[0])  # nitro to the right
    along, across = np.linspace(-9, 9, 181), np.linspace(-7, 7, 141)
    points = middle + np.stack(np.meshgrid(along, across), axis=-1) @ plane

    figure, plots = new_figure(2)
    for plot, name in zip(plots, ("rho_pol", "rho_ions"), strict=True):
        field = RegularGridInterpolator(
            result.grid.axes_angstrom, getattr(result, name), bounds_error=False, fill_value=0.0
        )(points)
        signs = field[:, along > 4].sum() > 0 > field[:, along < -4].sum()
        report.require(f"{name} is positive at the nitro end, negative at the amino end", signs)
        limit = np.abs(field).max()
        image = plot.imshow(
            field, origin="lower", extent=(-9, 9, -7, 7), cmap="RdBu_r", vmin=-limit, vmax=limit
        )
        bar = figure.colorbar(image, ax=plot, label="e / bohr³", shrink=0.8)
        bar.formatter.set_powerlimits((0, 0))  # type: ignore[attr-defined]
        for symbol, (x, y) in zip(symbols, (atoms - middle) @ plane.T, strict=True):
            plot.text(x, y, symbol, ha="center", va="center", fontsize=8)
        plot.set(title=name, xlabel="Å", ylabel="Å")
    report.picture("maps", figure)
