"""Derivatives of a solution: by the spheres, and by the solute's potential twice.

Both rest on G being stationary, which only the default method's symmetric operator provides. A
solution from another method is therefore polished by the default one first.
"""

from collections.abc import Iterable, Iterator

from nlpbe_core._arrays import Array, HostArray
from nlpbe_core.medium.discrete import (
    DEFAULT_MAX_STEPS,
    Cavitation,
    DiscreteModel,
    Limits,
    Method,
    Solved,
    SphereTensions,
)
from nlpbe_core.medium.newton_cg._forces import cavity_gradient
from nlpbe_core.medium.newton_cg._method import NewtonCG


class Derivatives:
    """The derivatives at what `method` has `solved`; None will do for the response without ions.

    With a `tolerance`, any solution is polished to that residual.
    """

    def __init__(
        self,
        model: DiscreteModel,
        method: Method,
        cavitation: Cavitation | SphereTensions | None,
        solved: Solved | None,
        tolerance: float | None,
    ) -> None:
        self._model, self._cavitation = model, cavitation
        self._method = method if isinstance(method, NewtonCG) else NewtonCG(model)
        if solved and (tolerance or self._method is not method):
            solved = self._method.solve(
                solved.phi_sol, solved, Limits(tolerance, DEFAULT_MAX_STEPS)
            )
        self._solved = solved

    def by_potential(self) -> Array:
        """dG/dphi_sol."""
        assert self._solved is not None
        return self._method.potential_derivative(self._solved)

    def by_spheres(self) -> HostArray:
        """The (spheres, 4) gradient by centres and radii, with the lattice and phi_sol held."""
        assert self._solved is not None
        gradient = cavity_gradient(self._model, self._solved.phi)
        if self._cavitation:
            gradient += self._cavitation.gradient()
        return self._model.sampled.space.to_host(gradient)

    def respond(self, changes: Iterable[Array], share: float | None = None) -> Iterator[Array]:
        """The first-order change of dG/dphi_sol for each change of phi_sol.

        With a `share`, the solves are loose: they end at that share of the change's self-energy.
        """
        linear = self._method.linearised(self._solved.phi if self._solved else None, share)
        for change in changes:
            yield linear(change)
