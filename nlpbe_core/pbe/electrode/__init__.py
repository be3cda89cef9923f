"""An SCF that is open to electrons: at an electrode's potential, or at any fixed charge."""

from nlpbe_core.pbe.electrode._open_scf import at_charge, at_potential, warnings_of

__all__ = ["at_charge", "at_potential", "warnings_of"]
