"""The header of elementary functions, with the polynomial that its erfc needs."""

import functools

from numpy.polynomial import Chebyshev, Polynomial

from nlpbe_backends.fused._compiler import source_of

_DEGREE = 23


@functools.cache
def functions_header() -> str:
    """(z + 4) exp(z^2) erfc(z) is smooth in t = (z - 4) / (z + 4), for all z >= 0."""
    from scipy.special import erfcx

    fit = Chebyshev.interpolate(lambda t: 8 / (1 - t) * erfcx(4 * (1 + t) / (1 - t)), _DEGREE)
    powers = [float(each.real) for each in fit.convert(kind=Polynomial).coef]

    def horner(terms: list[float]) -> str:
        return functools.reduce(lambda rest, c: f"({c!r} + u * {rest})", terms[::-1], "0")

    # Even and odd powers apart, in u = t^2, make two chains that run side by side.
    return f"#define ERFCX {horner(powers[::2])} + t * {horner(powers[1::2])}\n" + source_of(
        "_functions.h"
    )
