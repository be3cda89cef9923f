"""An earlier solution as the start of a solve on another grid."""

import dataclasses

import numpy as np

from nlpbe_core._arrays import Array
from nlpbe_core.medium._equations import Equations
from nlpbe_core.medium._interpolation import on_axes
from nlpbe_core.medium.discrete import Solved


def carried_over(solved: Solved, old: Equations, new: Equations) -> Solved | None:
    """The two potentials on the new grid and device; None if they are another cavity's.

    The potentials move with the centroid of the spheres. An automatic grid does too, so its core
    keeps its points as rows come and go, and their values are simply copied.
    """
    if old.grid is new.grid and old.space is new.space:
        return solved
    shift = new.cavity.centres_bohr.mean(axis=0) - old.cavity.centres_bohr.mean(axis=0)
    axes = [nodes - move for nodes, move in zip(new.grid.axes, shift, strict=True)]
    is_level = old.grid.shape == new.grid.shape and any(
        all(np.allclose(a, b, rtol=0, atol=1e-6) for a, b in zip(old.grid.axes, each, strict=True))
        for each in (new.grid.axes, axes)
    )
    if not is_level and not _are_alike(old, new):
        return None

    def carried(field: Array) -> Array:
        if old.space.xp is not new.space.xp or old.space.device != new.space.device:
            field = new.space.upload(np.array(old.space.to_host(field)))
        return field if is_level else on_axes(new.space, old.grid, field, axes)

    return dataclasses.replace(solved, phi=carried(solved.phi), phi_sol=carried(solved.phi_sol))


def _are_alike(old: Equations, new: Equations) -> bool:
    """Once an edge has moved by its width, the old potential is further off than a cold start."""
    before, after = old.cavity, new.cavity
    if len(before.radii_bohr) != len(after.radii_bohr):
        return False
    moves = after.centres_bohr - before.centres_bohr
    edges = np.linalg.norm(moves - moves.mean(axis=0), axis=1)
    edges += np.abs(after.radii_bohr - before.radii_bohr)
    return bool(np.median(edges) < after.delta_bohr)
