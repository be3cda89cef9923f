"""A solvent's descriptors, and the named solvents: PySCF's, and the others in solvents.txt."""

import dataclasses
import functools
import importlib.resources
import re
import unicodedata
from typing import Any, NamedTuple

from nlpbe_core import _checks, _pyscf
from nlpbe_core.errors import InputError

WATER_EPS_OPTICAL = 1.78

# The range of each descriptor among liquids, and what to say of a value outside it.
_RANGES = {
    "eps": (1.0, 1000.0, "the static relative permittivity, 78.4 for water"),
    "refractive_index": (1.1, 1.75, "n itself, 1.33 for water, and not its square"),
    "acidity": (0.0, 1.2, "Abraham's A, 0.43 for methanol, and not Kamlet and Taft's alpha"),
    "basicity": (0.0, 2.0, "Abraham's B, 0.88 for DMSO, and not a donor number"),
    "surface_tension": (5.0, 80.0, "in dyn/cm, 72 for water; divide SMD's cal/mol/Å² by 1.439"),
    "molar_volume": (15.0, 1500.0, "in cm³/mol, 18 for water"),
    "aromaticity": (0.0, 1.0, "the share of heavy atoms that are aromatic carbons"),
    "halogenicity": (0.0, 1.0, "the share of heavy atoms that are F, Cl or Br"),
}
_SHORT_KEYS = {"n": "refractive_index", "a": "acidity", "b": "basicity"}
_DYN_CM_PER_SMD_UNIT = 4.184e23 / 6.02214076e23
_OWN_SOLVENT = (
    "give its descriptors as a nlpbe_core.Solvent, or as text such as "
    "'eps=35.7,n=1.344,A=0.07,B=0.32,surface_tension=28.7,molar_volume=52.9'"
)


@dataclasses.dataclass(frozen=True)
class Solvent:
    """A liquid, by the descriptors that a calibrated model's parameters depend on.

    The option `solvent` takes one in place of a name. It also takes `str(solvent)`, which is how
    reports and tables write it: the name of a listed solvent, or else all descriptors.

    Args:
        name: for reports.
        eps: the static relative permittivity.
        refractive_index: n; a vertical excitation feels its square.
        acidity, basicity: Abraham's hydrogen-bond A and B of the solvent's molecule.
        surface_tension: in dyn/cm. SMD's gamma, in cal/mol/Å², is 1.439 times as large.
        molar_volume: in cm³/mol.
        aromaticity: the share of its heavy atoms that are aromatic carbons.
        halogenicity: the share that are F, Cl or Br.

    Raises:
        InputError: for a value that no liquid has, as comes of a wrong unit.
    """

    name: str
    _: dataclasses.KW_ONLY
    eps: float
    refractive_index: float
    acidity: float
    basicity: float
    surface_tension: float
    molar_volume: float
    aromaticity: float = 0.0
    halogenicity: float = 0.0

    def __post_init__(self) -> None:
        name = self.name.strip() if isinstance(self.name, str) else ""
        if not name or "=" in name or not name.isprintable():
            raise InputError(f"A solvent's name is one line without '=', not {self.name!r}.")
        object.__setattr__(self, "name", name)
        for key, (lowest, highest, meaning) in _RANGES.items():
            value = _checks.number(key, getattr(self, key))
            if not lowest <= value <= highest:
                raise InputError(
                    f"The {key} of {name} must be from {lowest:g} to {highest:g}, not {value:g}. "
                    f"It is {meaning}."
                )
            object.__setattr__(self, key, value)
        # Dispersion puts n^2 of visible light a few per cent above an alkane's eps.
        if self.eps < 0.9 * self.eps_optical:
            raise InputError(
                f"The eps of {name}, {self.eps:g}, is below the square of its refractive_index, "
                f"{self.eps_optical:.3g}. Give the static permittivity, and n itself."
            )

    @property
    def eps_optical(self) -> float:
        """The permittivity that a vertical excitation feels: n^2."""
        return self.refractive_index**2

    def __str__(self) -> str:
        if self.name in _rows() and self == _listed(self.name):
            return self.name
        return ",".join(f"{key}={getattr(self, key)}" for key in ("name", *_RANGES))


class _Row(NamedTuple):
    abbreviation: str = ""
    other_names: str = ""
    descriptors: str = ""
    relatives: str = ""


def is_liquid_water(eps: float) -> bool:
    """Whether water has this permittivity somewhere between freezing and boiling."""
    return 55 <= eps <= 88


def solvent_names() -> tuple[str, ...]:
    """Return the name of every listed solvent, as `Solvent.name` has it."""
    return tuple(_rows())


def solvent_abbreviation(name: str) -> str:
    """Return the usual abbreviation of one of `solvent_names`, or "" if it has none."""
    return _rows()[name].abbreviation


def named_solvent(name: Any) -> Solvent:
    """Return the solvent that a value of the option `solvent` stands for.

    Args:
        name: a name, abbreviation or formula, whatever its case, spaces and hyphens; descriptors
            as `str(Solvent)` writes them; or a `Solvent`.

    Raises:
        InputError: for an unknown name, a mixture, or descriptors that are wrong or missing.
    """
    if isinstance(name, Solvent):
        return name
    if not isinstance(name, str):
        raise InputError(f"Unknown solvent {name!r}. Give a name, or {_OWN_SOLVENT}.")
    if "=" in name:
        return _from_text(name)
    if found := _by_spelling().get(_plain(name)):
        return _listed(found)
    if _is_mixture(name):
        raise InputError(
            f"The solvent {name!r} is a mixture, and only pure solvents have names. To treat it "
            f"as one liquid, {_OWN_SOLVENT}. That leaves out preferential solvation."
        )
    hint = _checks.suggestion(name, [word for each in _rows() for word in _spellings(each)])
    raise InputError(
        f"Unknown solvent {name!r}.{hint} `nlpbe solvents` lists the names. For any other, "
        f"{_OWN_SOLVENT}; the paper's model needs only eps."
    )


def _from_text(text: str) -> Solvent:
    values: dict[str, Any] = {"name": "custom"} | _descriptors(text)
    needed = (f.name for f in dataclasses.fields(Solvent) if f.default is dataclasses.MISSING)
    if missing := ", ".join(key for key in needed if key not in values):
        raise InputError(f"The solvent {text!r} lacks {missing}. Name it, or {_OWN_SOLVENT}.")
    return Solvent(**values)


def _descriptors(text: str) -> dict[str, Any]:
    """Return the arguments of `Solvent` in "key=value,...". A name may hold commas."""
    values: dict[str, Any] = {}
    for item in re.split(r",(?=\s*[\w-]+\s*=)", text):
        word, _, value = item.partition("=")
        word = word.strip().lower().replace("-", "_")
        key = _checks.choice("descriptor", _SHORT_KEYS.get(word, word), ["name", *_RANGES])
        if key in values:
            raise InputError(f"The solvent {text!r} has its {key} twice. Leave one out.")
        try:
            values[key] = value if key == "name" else float(value.rstrip(", "))
        except ValueError:
            raise InputError(
                f"The solvent's {key} must be a number, not {value!r}. Commas part the descriptors."
            ) from None
    return values


@functools.cache
def _rows() -> dict[str, _Row]:
    text = (importlib.resources.files(__package__) / "solvents.txt").read_text("utf-8")
    lines = (line.split("|") for line in text.splitlines() if not line.startswith("#"))
    return {name.strip(): _Row(*map(str.strip, cells)) for name, *cells in lines}


@functools.cache
def _listed(name: str) -> Solvent:
    values = _descriptors(_rows()[name].descriptors.replace("~", ""))
    if "eps" not in values:
        n, _, acidity, basicity, gamma, eps, aromatic, halogen = _pyscf.solvent_table[name]
        tension = round(gamma * _DYN_CM_PER_SMD_UNIT, 2)
        row = {"eps": eps, "refractive_index": n, "acidity": acidity, "basicity": basicity}
        row |= {"surface_tension": tension, "aromaticity": aromatic, "halogenicity": halogen}
        values = row | values
    return Solvent(name, **values)


def _spellings(name: str) -> list[str]:
    row = _rows()[name]
    words = [name, row.abbreviation, *row.other_names.split("; "), name.removeprefix("n-")]
    if match := re.fullmatch(r"(\d)-(\w+an)(ol|one)", name):
        place, stem, ending = match.groups()
        words.append(f"{stem}-{place}-{ending}")
        if place == "1":
            words += [f"{stem}ol", f"n-{stem}ol"]
    return [word for word in words if word]


@functools.cache
def _by_spelling() -> dict[str, str]:
    return {_plain(word): name for name in _rows() for word in _spellings(name)}


def _plain(name: str) -> str:
    """Return a name without what people write in different ways, subscripts and dashes included."""
    text = unicodedata.normalize("NFKC", name).lower().replace("\N{GREEK SMALL LETTER GAMMA}", "g")
    return re.sub(r"[\s,_\-\u2010-\u2015\u2212]", "", text)


def _is_mixture(name: str) -> bool:
    if re.search(r"[:/%+&]|\b(and|in|aq|aqueous|wet)\b", name.lower()):
        return True
    known = _by_spelling()
    cuts = [match.start() for match in re.finditer(r"[\W_]", name[:100])]
    first_words = (_plain(re.split(r"[\s(]", name[cut + 1 :].strip())[0]) for cut in cuts)
    return any(
        _plain(name[:cut]) in known and (_plain(name[cut:]) in known or word in known)
        for cut, word in zip(cuts, first_words, strict=True)
    )
