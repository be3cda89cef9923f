"""The rules that import-linter cannot hold by itself, and PySCF's private names."""

import tomllib
from pathlib import Path

import pytest

from nlpbe_core import BackendError, _pyscf

ROOT = Path(__file__).parents[1]


def test_every_package_has_a_contract_that_keeps_its_modules_private():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    protected = {name for c in contracts["contracts"] for name in c.get("protected_modules", ())}
    packages = [path.parent.relative_to(ROOT) for path in ROOT.glob("nlpbe_*/*/**/__init__.py")]
    assert {".".join([*package.parts, "*"]) for package in packages} == protected


@pytest.mark.parametrize("name", _pyscf.PRIVATE_NAMES)
def test_pyscf_has_each_private_name(name):
    assert getattr(_pyscf, name) is not None


def test_a_private_name_that_pyscf_dropped_gives_the_remedy(monkeypatch):
    monkeypatch.delattr("pyscf.scf._vhf._VHFOpt")
    monkeypatch.delitem(vars(_pyscf), "Screening", raising=False)
    with pytest.raises(BackendError, match=r"_VHFOpt, which nlpbe needs to compute.*pip install"):
        _pyscf.Screening  # noqa: B018
