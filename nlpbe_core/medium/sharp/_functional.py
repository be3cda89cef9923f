"""The free energy on the lattice, as the maximum of a concave functional.

The unknown u is the potential less V / eps, with V the charges' vacuum potential on the nodes and
eps that of the node's own side. It is smooth around the charges, and jumps at the surface by s g,
where g is the exact vacuum potential there and s = 1 / eps_solute - 1 / eps:

    G[u] = -(s / 2) sum(flux g) - sum over links of link (fall of u + s g)^2 / 2 - sum(volumes Pi)

Here flux is that of V, and it and g count at the crossings alone. There is no self-energy to take
off, and Born's ion is exact on any lattice. The residual is r . M r, for the unbalanced charge r
and the multigrid M: an energy, close to twice what G still lacks of its maximum.
"""

import copy
import functools
import math
from typing import NamedTuple

from nlpbe_core._arrays import Array
from nlpbe_core.medium.discrete import IonState
from nlpbe_core.medium.sharp._charges import SampledCharges
from nlpbe_core.medium.sharp._lattice import SampledSurface
from nlpbe_core.model import Electrolyte, ion_model_for, packing_share
from nlpbe_core.solvers import Multigrid, Preconditioned, conjugate_gradients, paired

_MAX_CG_STEPS = 100
# What one CG solve in single precision can be trusted to take off the residual.
_BEST_REDUCTION = 1e-10
# Far from the solution the linear model of the ions is poor, and solving it well is wasted work.
_WORST_REDUCTION = 3e-3
# Ions that fill more of the bulk saturate before a straight step can overshoot.
_STEEP_PACKING = 1e-3
# Below this share of the energy, a residual's step is too short to be worth bending.
_NEARLY_LINEAR = 3e-6
# A cell gives way this much more than its own links say, since its neighbours tend to follow.
_GIVE = 2.0


class SharpModel:
    """The parts of the equation that do not depend on the charges."""

    def __init__(
        self, sampled: SampledSurface, eps_solute: float, eps: float, electrolyte: Electrolyte
    ) -> None:
        self.space, self.sampled = sampled.space, sampled
        self.eps_solute, self.eps, self.contrast = eps_solute, eps, 1 / eps_solute - 1 / eps
        self.crossing_links = sampled.crossing_links(eps_solute, eps)
        self.network = sampled.network(eps_solute, eps)
        self._levels = sampled.coarsening.networks(self.network.astype(self.space.xp.float32))
        self.ion_model = ion_model_for(self.space.xp, electrolyte)
        self.packing = packing_share(electrolyte.ions)

    @property
    def is_linear(self) -> bool:
        """Whether the response is proportional to the charges."""
        return self.ion_model is None or self.ion_model.is_linear

    def with_ions(self, electrolyte: Electrolyte) -> "SharpModel":
        """Return this dielectric with other ions."""
        other = copy.copy(self)
        other.ion_model = ion_model_for(self.space.xp, electrolyte)
        other.packing = packing_share(electrolyte.ions)
        return other

    def multigrid(self, stiffness: Array | None) -> Multigrid:
        """Return the Jacobian's multigrid. The ions' `stiffness` is a conductance to zero."""
        return Multigrid(self.sampled.coarsening, self._levels, stiffness)

    def ions(self, u: Array, screened: Array) -> IonState | None:
        """Return the ions at the potential u + screened. The stiffness is in single precision."""
        if (ion_model := self.ion_model) is None:
            return None
        space, xp, sampled = self.space, self.space.xp, self.sampled

        def in_cells(u: Array, screened: Array, access: Array, volumes: Array) -> tuple[Array, ...]:
            terms = ion_model.terms(u + screened, access)
            # The bound keeps a trial step that will be rejected from overflowing.
            stiffness = xp.astype(xp.clip(volumes * terms.stiffness, 0.0, 1e30), xp.float32)
            return terms.pressure, volumes * terms.density, stiffness

        fields, pieces = (u, screened, sampled.access, sampled.volumes), []
        for part in space.slabs((sampled.size,)):
            pressure, *rest = space.pointwise(in_cells, *(field[part] for field in fields))
            pieces.append(IonState(space.dot(sampled.volumes[part], pressure), *rest))
        return IonState.joined(xp, pieces)

    def bent(self, step: Array, u: Array, screened: Array, inverse_diagonal: Array) -> Array:
        """Return a Newton `step` from u, with each node's answer to the ions that it overlooks.

        A straight step ends far up the exponential in a few cells, and each later one would come
        down by only kT. Here such a cell gives way by about the logarithm of its excess charge.
        """
        space, xp, sampled, ion_model = self.space, self.space.xp, self.sampled, self.ion_model
        assert ion_model is not None

        def in_cells(step: Array, u: Array, screened: Array, *cells: Array) -> Array:
            access, volumes, inverse = cells
            before, after = (ion_model.terms(u + screened + move, access) for move in (0.0, step))
            excess = after.density - before.density + before.stiffness * step
            # What a potential must change by to alter the ions' charge e-fold.
            folding = (xp.abs(after.density) + 1e-100) / (xp.abs(after.stiffness) + 1e-100)
            straight = _GIVE * xp.abs(excess) * volumes * inverse
            return step + xp.copysign(folding * xp.log1p(straight / folding), excess)

        fields = step, u, screened, sampled.access, sampled.volumes, inverse_diagonal
        parts = space.slabs((sampled.size,))
        pieces = [space.pointwise(in_cells, *(field[part] for field in fields)) for part in parts]
        return pieces[0] if len(pieces) == 1 else xp.concat(pieces)

    def exclusion(self) -> float:
        """The work of pushing the ions from the solute, were it uncharged."""
        nothing = self.space.full((self.sampled.size,), 0.0)
        ions = self.ions(nothing, nothing)
        return -self.space.scalar(ions.osmotic) if ions else 0.0


class _Linearised(NamedTuple):
    """The equation of a Newton step, divided by `scale` to fit single precision."""

    scale: float
    rhs: Array
    multigrid: Multigrid
    first: Preconditioned


class Trial:
    """G and its gradient at u = `x`."""

    def __init__(self, functional: "Functional", x: Array) -> None:
        self._model, self.x = functional.model, x
        space = self._model.space
        self._imbalance = functional.source - self._model.network(x)
        energy = 0.5 * (space.dot(x, functional.source) + space.dot(x, self._imbalance))
        self._stiffness = None
        if ions := self._model.ions(x, functional.screened):
            energy = energy - ions.osmotic
            self._imbalance += ions.charge
            self._stiffness = ions.stiffness
        self.energy = functional.constant + space.scalar(energy)
        self.linearised: _Linearised | None = None

    @functools.cached_property
    def residual(self) -> float:
        """r . M r, in hartree. On the way, the next step's equation takes the gradient's place."""
        space, xp = self._model.space, self._model.space.xp
        scale = math.sqrt(space.scalar(space.dot(self._imbalance, self._imbalance))) or 1.0
        rhs = xp.astype(self._imbalance * (1 / scale), xp.float32)
        multigrid = self._model.multigrid(self._stiffness)
        del self._imbalance, self._stiffness
        first = paired(multigrid.network, multigrid)(rhs)
        self.linearised = _Linearised(scale, rhs, multigrid, first)
        return scale * scale * space.scalar(space.dot(rhs, first.value))


class Functional:
    """G for some charges in a model, in the form that the Newton loop takes."""

    def __init__(self, model: SharpModel, charges: SampledCharges) -> None:
        self.model, self._charges = model, charges
        jumps = model.contrast * charges.at_crossings
        self.source = model.sampled.outflow(-model.crossing_links * jumps)
        outside, across = charges.fluxes @ jumps, model.crossing_links @ jumps**2
        self.constant = -0.5 * float(outside + across)
        # The size of the energy, from the field that the solvent takes away, or else from the ions.
        nearby = float(abs(charges.fluxes) @ abs(charges.at_crossings))
        self.scale = 0.5 * nearby * max(abs(model.contrast), 1 / model.eps)
        self._rounding = 1e-13 * (abs(self.constant) + self.scale)

    @functools.cached_property
    def screened(self) -> Array:
        """V / eps, which completes u to the potential in the solvent."""
        return self._charges.on_nodes * (1 / self.model.eps)

    def at(self, x: Array) -> Trial:
        """Evaluate G at u = `x`."""
        return Trial(self, x)

    def conductor(self) -> Trial:
        """A start with no potential in the solvent, and so no ions out of place."""
        space = self.model.space
        return self.at(-self.screened if self.model.ion_model else space.xp.zeros_like(self.source))

    def improves(self, trial: Trial, current: Trial) -> bool:
        """Whether G has risen, to within its rounding error."""
        return trial.energy >= current.energy - self._rounding - 1e-13 * abs(current.energy)

    def step(self, iterate: Trial, tolerance: float) -> tuple[Array, int]:
        """Solve the linearised equation by CG, no better than the next step can use."""
        space, residual = self.model.space, iterate.residual
        assert iterate.linearised is not None
        (scale, rhs, multigrid, first), iterate.linearised = iterate.linearised, None
        reduction = 0.0 if self.model.is_linear else _WORST_REDUCTION
        target = max(0.5 * tolerance, max(reduction, _BEST_REDUCTION) * residual)
        (change,), count = conjugate_gradients(
            space,
            paired(multigrid.network, multigrid),
            rhs,
            first,
            target=target / (scale * scale),
            max_steps=_MAX_CG_STEPS,
        )
        step = space.xp.astype(change, space.xp.float64)
        step *= scale
        is_steep = not self.model.is_linear and self.model.packing < _STEEP_PACKING
        if not is_steep or residual < _NEARLY_LINEAR * self.scale:
            return step, count
        bent = self.model.bent(step, iterate.x, self.screened, multigrid.inverse_diagonal())
        # The line search needs a direction in which G rises. Along the step it does so by this.
        rise = scale * space.scalar(space.dot(rhs, space.xp.astype(bent, space.xp.float32)))
        return bent if rise > 0.1 * residual else step, count
