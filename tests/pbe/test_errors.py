"""Bad input is refused at once, with the cause and the remedy."""

import re

import numpy as np
import pytest
from pyscf import gto
from pyscf.pbc import gto as periodic

from nlpbe_core import ConvergenceError, InputError, NLPBEWarning, UnsupportedError
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from tests.molecules import HYDROXYL, gas_phase, molecule

BAD_OPTIONS = [
    ({"cb": -0.1}, "cb must be at least 0"),
    ({"cb": np.nan}, "cb must be a finite"),
    ({"cb": "1"}, "cb must be a number"),
    ({"cb": 1.9}, "close packing.*1.845 M.*cation_rad"),
    ({"eps": 0.5}, "eps must be at least 1"),
    ({"eps": np.inf}, "eps must be a finite"),
    ({"eps": None}, "eps must be a number"),
    ({"T": -5}, "T must be"),
    ({"probe": -1}, "probe must be"),
    ({"delta": 0}, "delta must be greater than 0"),
    ({"stern_mol": -1}, "stern_mol must be"),
    ({"anion_rad": -1}, "anion_rad must be"),
    ({"spacing": 0}, "spacing must be"),
    ({"ngrids": 48.5}, "whole number"),
    ({"ngrids": 5}, "ngrids must be at least 17"),
    ({"linear": "no"}, "True or False"),
    ({"ions": [(2, 0.1, 4), (-1, 0.1, 4)]}, r"not neutral.*\+0.1 mol/L"),
    ({"ions": [(1, -0.1, 4), (-1, -0.1, 4)]}, r"concentration of ions\[0\]"),
    ({"ions": [(1, 0.1, 4), (-1, 0.1, 4)], "cb": 0.1}, "Both cb=0.1 and ions"),
    ({"ions": "NaCl"}, "list of"),
    ({"radii": {"Xx": 2}}, "neither an element"),
    ({"radii": {"O": -2}}, r"radii\['O'\]"),
    ({"radii": [1.5, 1.1, 1.1]}, "must map"),
    ({"boundary": "dirichelt"}, "Did you mean 'dirichlet'"),
    ({"solver": "newton"}, "Did you mean 'newton-cg'"),
    ({"backend": "tpu"}, "Unknown backend 'tpu'"),
    ({"stern": 0.3}, "Unknown option 'stern'. Did you mean 'stern_mol'"),
    ({"epsilon": 3}, "Did you mean 'eps'"),
]


@pytest.mark.parametrize(("options", "message"), BAD_OPTIONS)
def test_bad_option_as_argument_or_attribute(options, message):
    gas = gas_phase()
    with pytest.raises(InputError, match=message):
        NLPBE(gas.mol, **options)
    with pytest.raises(InputError, match=message):
        NLPBE(gas.mol).set(**options).kernel(gas.make_rdm1())


@pytest.mark.parametrize(
    ("atom", "options", "message"),
    [
        ("He 0 0 0", {"radii": {3: 1.0}}, "numbered 0 to 0"),
        ("He 0 0 0; ghost-He 0 0 1", {"radii": {1: 1.0}}, "ghost"),
        ("ghost-He 0 0 0", {}, "only ghost atoms"),
        ("He 0 0 0", {"probe": 0, "radii_scale": 0.5}, "solvent reaches the nucleus.*radii_scale"),
        ("He 0 0 0", {"length": 20, "ngrids": 400}, "MB that max_memory allows"),
        ("He 0 0 0; He 0 0 5000", {}, "cannot fit in memory"),
        ("He 0 0 0", {"auxbasis": "def2-universal-jkfat"}, "jkfat.*auxbasis=None"),
        ("Ca 0 0 0", {"auxbasis": "cc-pvdz-jkfit"}, "no functions for Ca"),
    ],
)
def test_option_that_does_not_suit_the_molecule(atom, options, message):
    with pytest.raises(InputError, match=message):
        NLPBE(molecule(atom), **options).build()


@pytest.mark.parametrize("options", [{"length": 6}, {"length": 7, "ngrids": 19}, {"ngrids": 21}])
def test_box_error_names_a_box_that_works(options):
    gas = gas_phase()
    with pytest.raises(InputError, match="cuts the cavity") as error:
        NLPBE(gas.mol, **options).build()
    length, ngrids = re.search(r"length=(\d+) Å with ngrids=(\d+)", str(error.value)).groups()
    energy, _ = NLPBE(gas.mol, length=int(length), ngrids=int(ngrids)).kernel(gas.make_rdm1())
    assert energy == pytest.approx(-0.0030, abs=1e-4)


@pytest.mark.parametrize(
    ("dm", "message"),
    [
        (None, "dm is missing"),
        (np.zeros((7, 7)), r"shape \(7, 7\).*\(24, 24\)"),
        (np.zeros((3, 24, 24)), r"shape \(3, 24, 24\)"),
        (np.zeros((48, 48)), "GHF"),
        ((np.zeros((24, 24)), np.zeros((7, 7))), "regular array"),
        (np.full((24, 24), np.nan), "NaN"),
        (np.full((24, 24), 1e200), "too many electrons"),
        ("dm.npy", "real numbers"),
    ],
)
def test_bad_density(dm, message):
    with pytest.raises(InputError, match=message):
        NLPBE(gas_phase().mol).kernel(dm)


def test_no_convergence_reports_the_residual_and_keeps_no_result():
    gas = gas_phase(HYDROXYL, charge=-1)
    cm = NLPBE(gas.mol, cb=1, solver_max_steps=1)
    with pytest.raises(ConvergenceError, match=r"residual is \d.*solver_max_steps"):
        cm.kernel(gas.make_rdm1())
    assert cm.result is None


def test_ion_in_a_grounded_box_is_warned_of_once():
    mol = molecule(HYDROXYL, "sto-3g", charge=-1)
    with pytest.warns(NLPBEWarning, match="grounded") as caught:
        pbe_for_scf(mol.RHF(), NLPBE(mol, length=10)).run()
    assert len(caught) == 1


def test_wrong_objects():
    mol = molecule()
    cell = periodic.M(atom="He 0 0 0", a=4 * np.eye(3), verbose=0)
    with pytest.raises(UnsupportedError, match="periodic"):
        NLPBE(cell)
    for call, message in [
        (lambda: NLPBE(mol.RHF()), "must be a PySCF Mole"),
        (lambda: NLPBE(gto.Mole()), r"mol\.build\(\)"),
        (lambda: pbe_for_scf(mol, NLPBE(mol)), "SCF object"),
        (lambda: pbe_for_scf(mol.RHF(), 0.15), "NLPBE object"),
        (lambda: pbe_for_scf(molecule(basis="sto-3g").RHF(), NLPBE(mol)), "different molecules"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_density_of_one_spin_is_doubted():
    gas = gas_phase(basis="sto-3g")
    with pytest.warns(NLPBEWarning, match="holds both spins"):
        NLPBE(gas.mol).kernel(gas.make_rdm1() / 2)


def test_option_set_on_the_scf_is_not_ignored():
    with pytest.raises(InputError, match=r"mf\.with_solvent\.cb"):
        pbe_for_scf(molecule(basis="sto-3g").RHF()).run(cb=1)
