"""The molecular surface, against closed forms and a search that knows nothing of arcs."""

import itertools

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks.common import point_charges
from nlpbe_core import InputError
from nlpbe_core.model import MolecularSurface, survey
from nlpbe_core.model.molecular._arcs import exposed_arcs
from nlpbe_core.model.molecular._geometry import TreeGeometry
from nlpbe_core.units import BOHR


@pytest.fixture(autouse=True, params=["trees", "fused"])
def geometry(request, monkeypatch):
    """Every test here is of both."""
    chosen = TreeGeometry()
    if request.param == "fused":
        pytest.importorskip("ziglang")
        from nlpbe_backends.fused import FusedGeometry

        chosen = FusedGeometry(chosen)
    monkeypatch.setattr("nlpbe_core.model.molecular._surface.host_geometry", lambda: chosen)
    return chosen


def surveyed(centres, radii, spacing=0.4, **options):
    """The survey, and the nodes and crossings in Å."""
    centres = np.array(centres, dtype=float)
    axes = [np.arange(x.min() - 4.03, x.max() + 4.5, spacing) for x in centres.T]
    surface = MolecularSurface(centres, radii, **options)
    found = survey(surface, [axis / BOHR for axis in axes], spacing / BOHR)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    return found, nodes, found.crossings.points * BOHR


def places_of_probe(centres, radii, probe, count=12_000):
    """A tree of those of many points on each enlarged sphere that lie in no other."""
    z, turn = np.linspace(-1, 1, count), np.pi * (3 - 5**0.5) * np.arange(count)
    unit = np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z]
    )
    points = np.vstack([c + (r + probe) * unit for c, r in zip(centres, radii, strict=True)])
    for c, r in zip(centres, radii, strict=True):
        points = points[np.linalg.norm(points - c, axis=1) > r + probe - 1e-9]
    return KDTree(points)


@pytest.mark.parametrize("gap", [1.5, 3.9, 5.6])  # the last is a torus that cuts itself
def test_two_atoms_are_joined_by_a_torus(gap):
    _, _, points = surveyed([[0, 0, -gap / 2], [0, 0, gap / 2]], [1.6, 1.6], 0.25)
    rho, z = np.hypot(points[:, 0], points[:, 1]), abs(points[:, 2])
    ring = np.sqrt(3.0**2 - gap**2 / 4)
    on_torus = z < gap / 2 * (1 - rho / ring)
    off = np.where(on_torus, np.hypot(rho - ring, z) - 1.4, np.hypot(rho, z - gap / 2) - 1.6)
    assert on_torus.sum() > 50
    assert abs(off).max() < 1e-4


RNG = np.random.default_rng(3)
RING = [[1.4 * np.cos(a), 1.4 * np.sin(a), 0] for a in np.arange(6) * np.pi / 3]
SHAPES = {
    "tangle": (RNG.uniform(0, 7, (25, 3)), RNG.choice([0.2, 1.1, 1.5, 1.9], 25)),
    "planar ring": (RING, [1.7] * 6),
    "chain": ([[0, 0, 1.5 * k] for k in range(4)], [1.0, 1.8, 0.3, 1.2]),
    "cubic lattice": (2.0 * np.indices((3, 3, 2)).reshape(3, -1).T, [1.2] * 18),
    "coincident beads": ([[0, 0, 0]] * 3 + [[0, 0, 1e-9], [3, 0, 0]], [1.5, 1.5, 1.0, 1.5, 1.2]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_solvent_is_what_a_probe_covers(shape):
    centres, radii = map(np.array, SHAPES[shape])
    found, nodes, points = surveyed(centres, radii, 0.5)
    places = places_of_probe(centres, radii, 1.4)
    # The search's places are 0.1 Å apart, and so a little further than the nearest.
    off = places.query(points)[0] - 1.4
    assert off.min() > -1e-3
    assert np.quantile(off, 0.99) < 0.08
    barred = (np.linalg.norm(nodes[..., None, :] - centres, axis=-1) < radii + 1.4).any(axis=-1)
    depth, is_inside = places.query(nodes[barred])[0] - 1.4, found.is_inside[barred]
    assert not found.is_inside[~barred].any()
    assert depth[is_inside].min() > 0
    assert np.mean(depth[~is_inside] > 0.08) < 1e-3


def arcs_by_all_triples(centres, radii):
    """The arcs, with every third sphere tried on every circle."""

    class Exhaustive:
        def neighbours(self, *_):
            i, j, k = np.indices((len(radii),) * 3).reshape(3, -1)
            return tuple(index[(i < j) & (k != i) & (k != j)] for index in (i, j, k))

    return exposed_arcs(Exhaustive(), centres, radii)


@pytest.mark.parametrize("probe", [0.0, 1.4, 30.0])
@pytest.mark.parametrize("gap", [0.0, 1e5])
def test_no_arc_is_missed(geometry, probe, gap):
    atoms = point_charges(60)
    centres, radii = atoms.coordinates + gap * (atoms.charges > 0)[:, None], atoms.radii + probe
    found, expected = exposed_arcs(geometry, centres, radii), arcs_by_all_triples(centres, radii)
    assert found.half_angles @ found.radii == pytest.approx(expected.half_angles @ expected.radii)


def test_a_probe_that_overlaps_all_atoms_at_once(geometry):
    atoms = point_charges(700)
    found, expected = (
        exposed_arcs(each, atoms.coordinates, atoms.radii + 50)
        for each in (geometry, TreeGeometry())
    )
    assert found.half_angles @ found.radii == pytest.approx(expected.half_angles @ expected.radii)


def test_searches_and_coulombs_law(geometry):
    rng = np.random.default_rng(1)
    centres, radii = rng.uniform(0, 20, (200, 3)), rng.uniform(0.5, 3, 200)
    points = np.vstack([rng.uniform(-5, 25, (3000, 3)), [[1e9, 0, 0]]])
    distances = np.linalg.norm(points[:, None] - centres, axis=-1)

    def lowest(values, limit):
        return np.where(values.min(axis=1) < limit, values.argmin(axis=1), -1)

    balls, dots = geometry.balls(centres, radii, 3.0), geometry.balls(centres, 0 * radii, 0.7)
    assert (balls.holding(points, 0.0) == lowest(distances**2 - radii**2, 0)).all()
    assert (balls.nearest(points, 1.4) == lowest(distances - radii, 1.4)).all()
    assert (dots.nearest(points, 2.5) == lowest(distances, 2.5)).all()
    assert geometry.coulomb(points, centres, radii) == pytest.approx(1 / distances @ radii, 1e-13)


@pytest.mark.parametrize(("probe", "is_filled"), [(1.4, True), (1.7, False)])
def test_a_closed_cavity_holds_solvent_if_the_probe_fits(probe, is_filled):
    corners = 3.5 / 3**0.5 * np.array(list(itertools.product((-1, 1), repeat=3)))
    found, nodes, _ = surveyed(corners, [2.0] * 8, probe=probe)
    middle = np.linalg.norm(nodes, axis=-1) < 1.3
    assert (found.is_inside[middle] != is_filled).all()
    assert not found.access[middle].any()  # an ion of 2 Å does not fit


def test_without_a_probe_it_is_the_union_of_the_spheres():
    centres, radii = SHAPES["tangle"]
    _, _, points = surveyed(centres, radii, probe=0)
    heights = (np.linalg.norm(points[:, None] - centres, axis=-1) - radii).min(axis=1)
    assert abs(heights).max() < 1e-3


def test_an_atom_of_radius_zero_takes_no_room():
    found, _, points = surveyed([[0, 0, 0], [3, 0, 0]], [1.5, 0], 0.2, stern=1.0)
    assert np.linalg.norm(points, axis=1) == pytest.approx(1.5)
    assert (1 - found.access).sum() * 0.2**3 == pytest.approx(4 / 3 * np.pi * 2.5**3, rel=3e-3)


def test_depths_count_the_groove_between_atoms():
    probe = MolecularSurface([[0, 0, -2], [0, 0, 2]], [1.6, 1.6]).rolling_probe
    points = np.array([[0, 0, 0], [0, 0, 2], [0, 0, 3.3], [0, 0, 4], [0, 0, 30]])
    depths = probe.depths(points / BOHR, 10.0) * BOHR
    assert depths[:3] == pytest.approx([5**0.5 - 1.4, 1.6, 0.3])
    assert (depths[3:] < 0).all()


@pytest.mark.parametrize(
    ("radii", "options", "message"),
    [([0], {}, "All radii are 0"), ([-1], {}, "negative"), ([1], {"probe": -1}, "probe must")],
)
def test_bad_input_is_refused(radii, options, message):
    with pytest.raises(InputError, match=message):
        MolecularSurface([[0, 0, 0]], radii, **options)
