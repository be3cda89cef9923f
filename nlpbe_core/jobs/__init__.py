"""Whole calculations, from a file to its solvation energy. The command line runs these."""

import importlib
from typing import TYPE_CHECKING, Any

from nlpbe_core.jobs._binding import Binding as Binding, bind as bind
from nlpbe_core.jobs._chemistry import (
    CHEMISTRY as CHEMISTRY,
    Chemistry as Chemistry,
    check_can_optimize as check_can_optimize,
)
from nlpbe_core.jobs._input import (
    Identity as Identity,
    Source as Source,
    electrode_job_for as electrode_job_for,
    identity_of as identity_of,
    job_for as job_for,
    read_frame as read_frame,
    read_source as read_source,
    with_stated as with_stated,
)
from nlpbe_core.jobs._outcome import Outcome as Outcome
from nlpbe_core.jobs._salt_effect import SaltEffect as SaltEffect, without_salt as without_salt
from nlpbe_core.jobs.scan import (
    VARIABLE as VARIABLE,
    ScanRow,
    scan,
    voltage_curves as voltage_curves,
)

if TYPE_CHECKING:
    from nlpbe_core.jobs.equilibria import (
        OF_THE_SOLVENT as OF_THE_SOLVENT,
        Failure,
        FreeEnergy,
        LogP,
        Pka,
        Redox,
        Result as Result,
        free_energy,
        logp,
        pka,
        redox,
        table_of as table_of,
    )

# The public names. Those imported with `as` are only for nlpbe's other packages.
__all__ = [
    "Failure",
    "FreeEnergy",
    "LogP",
    "Pka",
    "Redox",
    "ScanRow",
    "free_energy",
    "logp",
    "pka",
    "redox",
    "scan",
]
_OF_EQUILIBRIA = (
    "OF_THE_SOLVENT", "Failure", "FreeEnergy", "LogP", "Pka", "Redox", "Result", "free_energy",
    "logp", "pka", "redox", "table_of",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    """Import the equilibria on first use. They would be a tenth of every command's start."""
    if name not in _OF_EQUILIBRIA:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.equilibria"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_OF_EQUILIBRIA})
