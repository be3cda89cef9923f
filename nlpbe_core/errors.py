"""Everything that the library raises or warns with."""

__all__ = [
    "BackendError",
    "ConvergenceError",
    "InputError",
    "NLPBEError",
    "NLPBEWarning",
    "UnsupportedError",
]


class NLPBEError(Exception):
    """The base of every error that nlpbe raises."""


class InputError(NLPBEError, ValueError):
    """An option, array or file cannot be used; the message names the cause and the remedy."""


class UnsupportedError(NLPBEError, NotImplementedError):
    """The calculation would leave out the solvent, or a part of it."""


class BackendError(NLPBEError, RuntimeError):
    """A backend, or an optional part of one, cannot run on this machine."""


class ConvergenceError(NLPBEError, RuntimeError):
    """An iteration did not converge. `residuals` holds its history."""

    def __init__(self, message: str, residuals: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.residuals = residuals


class NLPBEWarning(UserWarning):
    """A result was computed, but may be less accurate than the manual says."""
