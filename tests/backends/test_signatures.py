"""The stand-ins against the real CuPy and gpu4pyscf, for `nox -s signatures`. No card is needed.

The other tests show that our calls fit the stand-ins. These show that whatever fits a stand-in fits
the real function. gpu4pyscf cannot be imported without a card, so its source is read instead.
"""

import ast
import importlib
import importlib.util
import inspect
import re
from pathlib import Path

import numpy as np
import pytest
from pyscf import lib

import nlpbe_core
from tests.backends import fake_cupy, fake_gpu4pyscf
from tests.backends.optional import absent
from tests.backends.stand_in import stand_in_gpu
from tests.backends.test_gpu_scf import gas, on_cpu, solvated


def entries(modules):
    # from_cpu is PySCF's optional hook, through which the stand-in takes its objects.
    pairs = [(m, name) for m, names in modules.items() for name in names if name != "from_cpu"]
    return pytest.mark.parametrize(("module", "name"), pairs)


@pytest.fixture(autouse=True)
def source():
    """gpu4pyscf's folder."""
    for package in ("cupy", "gpu4pyscf"):
        if (spec := importlib.util.find_spec(package)) is None:
            absent("signatures", f"{package} is not installed")
    return Path(spec.origin).parent


def definition(source, module, name):
    """The node that defines or imports `name`."""
    path = source.joinpath(*module.split(".")[1:]).with_suffix(".py")
    for node in ast.parse(path.read_text()).body:
        names = [getattr(node, "name", None), *(a.name for a in getattr(node, "names", ()))]
        if name in [*names, *(ast.unparse(target) for target in getattr(node, "targets", ()))]:
            return node
    pytest.fail(f"{module} has no {name}")


def signature_of(node):
    """Of a function's node, with None for every default."""
    arguments = node.args
    arguments.defaults = [ast.Constant(None) for _ in arguments.defaults]
    arguments.kw_defaults = [d and ast.Constant(None) for d in arguments.kw_defaults]
    namespace = {}
    exec(f"def function({ast.unparse(arguments)}): pass", namespace)
    return inspect.signature(namespace["function"])


def assert_accepts(real, stand_in):
    """We pass what is required by position, and options by name."""
    ours = [p for p in inspect.signature(stand_in).parameters.values() if p.kind != p.VAR_KEYWORD]
    required = [p.name for p in ours if p.default is p.empty]
    real.bind(*required)
    real.bind(*required, **{p.name: None for p in ours if p.default is not p.empty})
    return required


@entries(fake_cupy.MODULES)
def test_cupy_has_what_its_stand_in_has(module, name):
    real, stand_in = getattr(importlib.import_module(module), name), fake_cupy.MODULES[module][name]
    assert callable(real) == callable(stand_in)
    if callable(real) and name != "ndarray":
        try:
            signature = inspect.signature(real)
        except ValueError:  # compiled functions have none
            return
        assert_accepts(signature, stand_in)


def test_cupy_has_every_array_function_that_the_core_uses():
    import array_api_compat.cupy as xp

    text = "".join(path.read_text() for path in Path(nlpbe_core.__file__).parent.rglob("*.py"))
    used = set(re.findall(r"\b_?xp\.([a-z]\w*)", text))
    assert {"reshape", "expm1", "astype"} <= used
    assert {name for name in used if not hasattr(xp, name)} == set()
    assert hasattr(importlib.import_module("cupy").ndarray, "mT")


@entries(fake_gpu4pyscf.MODULES)
def test_gpu4pyscf_has_what_its_stand_in_has(source, module, name):
    node, stand_in = definition(source, module, name), fake_gpu4pyscf.MODULES[module][name]
    if isinstance(node, ast.FunctionDef):
        real = signature_of(node)
        required = assert_accepts(real, stand_in)
        assert list(real.parameters)[: len(required)] == required
    elif name in ("Int3c2eOpt", "VHFOpt"):
        methods = {each.name: each for each in node.body if isinstance(each, ast.FunctionDef)}
        for method in ("__init__", "build"):
            assert_accepts(signature_of(methods[method]), getattr(stand_in, method))


@pytest.mark.filterwarnings("ignore:The solute has a charge")
@pytest.mark.parametrize("spin", [0, 1])
def test_our_scf_works_on_the_real_solvent_mixins(source, spin):
    wanted = {
        "gpu4pyscf.solvent._attach_solvent": ("_Solvation", "SCFWithSolvent"),
        "gpu4pyscf.solvent.grad.pcm": ("WithSolventGrad", "make_grad_object"),
    }
    namespace = {"lib": lib, "logger": lib.logger, "GradientsBase": fake_gpu4pyscf.GradientsBase}
    namespace["cupy"] = importlib.import_module("cupy")
    for module, names in wanted.items():
        for name in names:
            node = definition(source, module, name)
            node.body = [each for each in node.body if not isinstance(each, ast.ImportFrom)]
            exec(ast.unparse(node), namespace)
    real = {module: {name: namespace[name] for name in names} for module, names in wanted.items()}
    with stand_in_gpu(real):
        mf = solvated(gas(spin).to_gpu()).run()
        assert isinstance(mf, namespace["SCFWithSolvent"])
        assert mf.e_tot == pytest.approx(on_cpu(spin)[0], abs=1e-9)
        np.testing.assert_allclose(mf.Gradients().kernel(), on_cpu(spin)[2], atol=2e-6)
        assert mf.to_cpu().energy_tot() == pytest.approx(mf.e_tot, abs=1e-9)
