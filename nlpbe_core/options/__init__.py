"""The one table of options. Attributes, flags, cache keys and editors' types all come from it."""

from nlpbe_core.options._electrodes import ELECTRODES, Electrode, reference_electrode
from nlpbe_core.options._keywords import ScanKeywords, ScfKeywords, SolventKeywords, spelt_out
from nlpbe_core.options._solvents import (
    WATER_EPS_OPTICAL,
    Solvent,
    is_liquid_water,
    named_solvent,
    solvent_abbreviation,
    solvent_names,
)
from nlpbe_core.options._table import (
    OPTIONS,
    Role,
    SolventAttributes,
    check_option_name,
    options_with,
)
from nlpbe_core.options._voltage import (
    DEFAULT_SMEARING,
    OPEN_MAX_CYCLE,
    Voltage,
    checked_reference,
    checked_smearing,
    checked_volts,
)

__all__ = [
    "DEFAULT_SMEARING",
    "ELECTRODES",
    "OPEN_MAX_CYCLE",
    "OPTIONS",
    "WATER_EPS_OPTICAL",
    "Electrode",
    "Role",
    "ScanKeywords",
    "ScfKeywords",
    "Solvent",
    "SolventAttributes",
    "SolventKeywords",
    "Voltage",
    "check_option_name",
    "checked_reference",
    "checked_smearing",
    "checked_volts",
    "is_liquid_water",
    "named_solvent",
    "options_with",
    "reference_electrode",
    "solvent_abbreviation",
    "solvent_names",
    "spelt_out",
]
