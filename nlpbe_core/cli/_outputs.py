"""The files that `nlpbe run` can write: maps, the Fock term and a plot."""

import argparse
import functools
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpbe_core import _checks
from nlpbe_core.errors import InputError
from nlpbe_core.io import (
    MAP_UNITS,
    atomic_write,
    check_outputs,
    check_picture_name,
    plot_solution,
    write_cube,
    write_dx,
)
from nlpbe_core.jobs import Outcome

FIELDS = ("phi_tot", "phi_pol", "rho_pol", "rho_ions")


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name files to write."""
    group = parser.add_argument_group("files to write")
    for flag, kind in (("--cube", "Gaussian cube"), ("--dx", "OpenDX")):
        group.add_argument(
            flag,
            action="append",
            default=[],
            metavar="FIELD[=FILE]",
            help=f"one of {', '.join(FIELDS)} in {kind} format; may be repeated",
        )
    group.add_argument(
        "--map-spacing", type=float, metavar="Å", help="of those maps (default: the grid's)"
    )
    group.add_argument(
        "--map-unit",
        metavar="|".join(MAP_UNITS),
        help="of the potentials among them; protein viewers expect kT/e (default: au)",
    )
    group.add_argument("--fock", metavar="FILE.npy", help="the Fock term, in the input's AO order")
    group.add_argument(
        "--plot", metavar="FILE.png", help="slices of the fields, and the convergence history"
    )


class _Map(NamedTuple):
    kind: str
    field: str
    path: str

    @property
    def is_potential(self) -> bool:
        return self.field.startswith("phi")


class Outputs:
    """The files that were asked for. They are checked now, so that no calculation is wasted."""

    def __init__(self, flags: argparse.Namespace) -> None:
        self._maps = [
            _map(kind, request, flags.file or "smiles")
            for kind in ("cube", "dx")
            for request in getattr(flags, kind)
        ]
        self._fock, self._plot, self._spacing = flags.fock, flags.plot, flags.map_spacing
        if self._spacing is not None:
            _checks.number("--map-spacing", self._spacing, at_least=0.01, unit="Å")
            if not self._maps:
                raise InputError("--map-spacing needs --cube or --dx. The grid's is --spacing.")
        self._unit = _checks.choice("--map-unit", flags.map_unit or MAP_UNITS[0], MAP_UNITS)
        if self._unit != MAP_UNITS[0] and not any(each.is_potential for each in self._maps):
            raise InputError("--map-unit needs a map of a potential, as in --dx phi_tot.")
        if self._plot is not None:
            check_picture_name(self._plot)
        check_outputs(
            [*(each.path for each in self._maps), self._fock, self._plot],
            filter(None, [flags.file]),
        )

    def write(self, outcome: Outcome) -> list[str]:
        """Write all the files that were asked for, and return their names."""
        solution = outcome.solution
        if self._fock is not None:
            with atomic_write(self._fock, binary=True) as stream:
                np.save(stream, np.asarray(outcome.fock))
        writers: dict[str, Callable[..., None]] = {
            "cube": functools.partial(write_cube, atoms=outcome.atoms),
            "dx": write_dx,
        }
        for each in self._maps:
            writers[each.kind](
                each.path,
                solution.grid,
                getattr(solution, each.field),
                title=f"{each.field}, by nlpbe",
                spacing=self._spacing,
                unit=self._unit if each.is_potential else MAP_UNITS[0],
                temperature=outcome.settings.T,
            )
        if self._plot is not None:
            histories = outcome.any_scf.histories if outcome.any_scf else None
            plot_solution(self._plot, solution, outcome.atoms, histories)
        return list(filter(None, [self._fock, *(each.path for each in self._maps), self._plot]))


def _map(kind: str, request: str, input_path: str) -> _Map:
    name, _, path = request.partition("=")
    try:
        field = _checks.choice("field", name, FIELDS)
    except InputError as error:
        raise InputError(f"{error} Write it as in --{kind} phi_tot=potential.{kind}.") from None
    stem = os.path.splitext(os.path.basename(input_path).removesuffix(".gz"))[0]
    return _Map(kind, field, os.path.expanduser(path) or f"{stem}_{field}.{kind}")
