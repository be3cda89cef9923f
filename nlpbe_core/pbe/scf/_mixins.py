"""Classes that are made at run time, with our mixin in front of PySCF's, and their pickles.

The name of `restored_scf`, and those of the classes in a recipe, are a stored format.
"""

import copy
import sys
from typing import Any

from pyscf import lib

from nlpbe_core.errors import InputError

_FORMAT = 1


def with_mixin(method: Any, mixin: type, solvent: Any, plain: type | None = None) -> Any:
    """Put `mixin` in front of the class of `method`, or of `plain`, named as PySCF expects."""
    plain = plain or type(method)
    return lib.set_class(method, (mixin, plain), type(solvent).__name__ + plain.__name__)


def without_symmetry(mf: Any) -> Any:
    """Take the point-group adaptation out of the class of `mf`, and return it."""
    symmetric = next(
        base
        for base in type(mf).__mro__
        if base.__module__.endswith("_symm") and "__name_mixin__" not in vars(base)
    )
    mol = copy.copy(mf.mol)
    mol.symmetry = False
    kind = "ROHF" if mf.istype("ROHF") else "UHF" if mf.istype("UHF") else "RHF"
    plain = getattr(mol, kind.replace("HF", "KS") if mf.istype("KohnShamDFT") else kind)()
    mf.__class__ = lib.replace_class(type(mf), symmetric, type(plain))
    vars(mf).pop("irrep_nelec", None)
    return mf


def reduce_by_recipe(method: Any, _protocol: Any) -> tuple[Any, ...]:
    """The `__reduce_ex__` of a mixin: no name leads pickle to a class that was made at run time."""
    return restored_scf, (_FORMAT, _class_recipe(type(method))), method.__getstate__()


def _class_recipe(kind: type) -> Any:
    """Return the class if pickle can find it, or else its name, module and bases' recipes."""
    if (
        "__name_mixin__" not in vars(kind)
        or getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
    ):
        return kind
    return kind.__name__, kind.__module__, tuple(map(_class_recipe, kind.__bases__))


def restored_scf(version: int, recipe: Any) -> Any:
    """Return an empty object of the class that `recipe` describes."""
    if version > _FORMAT:
        raise InputError("This object was pickled by a later release of nlpbe. Upgrade nlpbe.")
    return object.__new__(_made(recipe))


def _made(recipe: Any) -> Any:
    if isinstance(recipe, type):
        return recipe
    name, module, bases = recipe
    kind = lib.make_class(tuple(map(_made, bases)), name)
    kind.__module__ = module
    return kind
