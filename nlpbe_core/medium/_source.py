"""What made a solution's potential, where that was not the host itself."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from nlpbe_core._arrays import Array
from nlpbe_core.medium._equations import Equations


class Source(abc.ABC):
    """A dataclass of host values. Its `kind` and its fields' names are a stored format."""

    kinds: ClassVar[dict[str, type["Source"]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        Source.kinds[cls.kind] = cls

    @abc.abstractmethod
    def derivatives(self, equations: Equations, charges: Array, phi_pol: Array) -> dict[str, Any]:
        """Those of G by its own values, named as `Solution` has them. `charges` is dG/dphi_sol.

        If its shape on the grid follows the spheres, "by_spheres" has that part of their gradient.
        """

    def by_centres(self, equations: Equations, charges: Array) -> Any:
        """What it adds to dG/dcentres, if it moves with the spheres."""
        return 0.0

    def to_record(self) -> dict[str, Any]:
        """The fields that describe it."""
        assert dataclasses.is_dataclass(self)
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.compare}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The inverse."""
        return cls(**record)
