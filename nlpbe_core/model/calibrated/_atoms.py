"""A solute's radii and tensions, and the chain from their derivatives to those by the positions.

    G = G_PB[spheres of radius d_A] + sum_A sigma_A area_A + p V + sum_A e_A,       area_A = dV/dd_A

d_A, sigma_A and e_A are linear in the terms of `_sites.py`, which depend on the geometry alone.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from nlpbe_core._arrays import HostArray
from nlpbe_core.model._elements import BONDI_RADII, SYMBOLS, UFF_RADII
from nlpbe_core.model._radii import atomic_radii
from nlpbe_core.model.calibrated._parameters import Parameters
from nlpbe_core.model.calibrated._solution import Brine
from nlpbe_core.units import KCAL_PER_HARTREE

# How far the fitted radii of C, N, O, S and the halogens lie beyond Bondi's, in Å.
_BEYOND_VAN_DER_WAALS = 0.3
# In Å. In a smaller sphere the solvent meets the field of the nucleus inside its electrons, and the
# energy falls without bound. A radius slows down over the last stretch before its floor.
_FLOORS = {"H": 1.15, "C": 1.75, "N": 1.6, "O": 1.45, "F": 1.5, "P": 2.0, "S": 1.9, "Cl": 1.85}
_FLOORS |= {"Br": 2.0, "I": 2.2}
_METAL_FLOOR, _LAST_STRETCH = 1.3, 0.15
_MOST_NAMED = 4


def floored(radii: Any, symbols: Sequence[str], xp: Any = np) -> Any:
    """Radii that keep the solvent out of the atoms, however the terms add up."""
    floors = np.array([_FLOORS.get(symbol, _METAL_FLOOR) for symbol in symbols])
    shortfall = xp.maximum(floors + _LAST_STRETCH - radii, 0.0)
    return radii + shortfall - _LAST_STRETCH * xp.tanh(shortfall / _LAST_STRETCH)


class Atoms:
    """The atoms that have a sphere. Lengths are in Å, and tensions in dyn/cm.

    Args:
        symbols: of all atoms; None marks a ghost atom.
        positions: of those that are not ghosts.
        overrides: the user's radii, by element or index.
    """

    def __init__(
        self,
        parameters: Parameters,
        symbols: Sequence[str | None],
        positions: HostArray,
        overrides: Mapping[str | int, float],
    ) -> None:
        # Imported here, since the paper's model should not wait for autograd.
        from nlpbe_core.model.calibrated._bonding import Bonding, neighbour_table

        self._parameters, self._positions = parameters, positions
        self._given: dict[str, Any] = {"symbols": list(symbols), "overrides": dict(overrides)}
        self._indices = [index for index, symbol in enumerate(symbols) if symbol]
        self.symbols = [symbol for symbol in symbols if symbol]
        neighbours = neighbour_table(self.symbols, positions)
        self._bonding_at = functools.partial(Bonding, self.symbols, neighbours=neighbours)
        table = {s: r + _BEYOND_VAN_DER_WAALS for s, r in (UFF_RADII | BONDI_RADII).items()}
        table |= {symbol: np.nan for symbol in SYMBOLS if symbol in parameters.radius}
        self._fixed = np.array(atomic_radii(symbols, overrides, table))

    def to_record(self) -> dict[str, Any]:
        """The arguments, as plain values. The keys are a stored format."""
        return self._given | {"positions": self._positions, "numbers": self._parameters.to_json()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The inverse."""
        parameters = Parameters.from_json(record["numbers"])
        return cls(parameters, record["symbols"], record["positions"], record["overrides"])

    @functools.cached_property
    def terms(self) -> dict[str, HostArray]:
        """Each term's value on each atom."""
        return self._terms_at(self._positions)

    @property
    def radii(self) -> HostArray:
        """d_A."""
        return self._radii(self.terms, np)

    def tensions(self, brine: Brine) -> HostArray:
        """sigma_A."""
        return self._tensions(self.terms, brine)

    @property
    def offset(self) -> float:
        """sum_A e_A, in hartree."""
        return float(self._offset(self.terms))

    def gradient(self, by_radii: HostArray, by_tensions: HostArray, brine: Brine) -> HostArray:
        """The (atoms, 3) part of dG/dR, per Å, that the bonding makes of dG/dd and dG/dsigma."""
        if self._bonding_at(self._positions).is_settled:
            return np.zeros_like(self._positions)
        import autograd.numpy as anp
        from autograd import grad

        def energy(positions: Any) -> Any:
            # A smooth count that is zero on every atom has no slope, and need not be traced back.
            traced = self._terms_at(positions)
            terms = {name: traced[name] if at.any() else at for name, at in self.terms.items()}
            radii, tensions = self._radii(terms, anp), self._tensions(terms, brine)
            return anp.sum(by_radii * radii + by_tensions * tensions) + self._offset(terms)

        return grad(energy)(self._positions)

    def bond_kinds(self) -> dict[str, int]:
        """The kinds of bond that the solute has, each with the index of an atom that has it."""
        from nlpbe_core.model.calibrated._kinds import bond_kinds, metal_contacts

        kinds = bond_kinds(self.symbols, self._bonding_at(self._positions), self.terms)
        kinds |= metal_contacts(self.symbols, self._positions)
        return {kind: self._indices[atom] for kind, atom in kinds.items()}

    @functools.cached_property
    def doubts(self) -> list[str]:
        """A sentence for what the fit has not seen of these atoms."""
        parameters, doubts = self._parameters, []
        strangers = [s for s in dict.fromkeys(self.symbols) if s not in parameters.radius]
        if strangers:
            doubts.append(
                f"The calibrated model has no parameters for {', '.join(strangers)}. Such an atom "
                f"gets the average tension and, unless `radii` names it, its van der Waals radius "
                f"plus {_BEYOND_VAN_DER_WAALS} Å. Expect errors of several kcal/mol, and far more "
                "if it is charged."
            )
        symbols = dict(zip(self._indices, self.symbols, strict=True))
        unseen = [
            f"{kind} (atom {atom})"
            for kind, atom in self.bond_kinds().items()
            if kind not in parameters.seen and symbols[atom] not in strangers
        ]
        if unseen:
            listed = "; ".join(unseen[:_MOST_NAMED]) + "; and more" * (len(unseen) > _MOST_NAMED)
            doubts.append(
                f"The fit of the calibrated model never saw this kind of site: {listed}. Its "
                "radius and tension are extrapolated, so compare with a measured relative."
            )
        is_tiny = self._fixed < floored(np.zeros(len(self.symbols)), self.symbols) - 0.1
        if is_tiny.any():
            doubts.append(
                f"The radius of atom {self._indices[is_tiny.argmax()]} is below the calibrated "
                "model's floor. The solvent then meets the field of its nucleus, and the energy "
                "comes out far too low. `radii` gives the whole radius, with no probe added."
            )
        return doubts

    def _terms_at(self, positions: Any) -> dict[str, Any]:
        from nlpbe_core.model.calibrated._sites import site_terms

        return site_terms(self._bonding_at(positions))

    def _radii(self, terms: Mapping[str, Any], xp: Any) -> Any:
        fitted = floored(_weighted(self._parameters.radius, terms), self.symbols, xp)
        return xp.where(np.isnan(self._fixed), fitted, self._fixed)

    def _tensions(self, terms: Mapping[str, Any], brine: Brine) -> Any:
        in_salt = brine.concentration * _weighted(self._parameters.salt_tension, terms)
        return _weighted(self._parameters.tension, terms) + brine.tension + in_salt

    def _offset(self, terms: Mapping[str, Any]) -> Any:
        return _weighted(self._parameters.offset, terms).sum() / KCAL_PER_HARTREE


def _weighted(weights: Mapping[str, float], terms: Mapping[str, Any]) -> Any:
    return sum((weight * terms[name] for name, weight in weights.items()), 0.0 * terms["any"])
