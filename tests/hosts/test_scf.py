"""The manual's SCF on a `Coupling` against `pbe_for_scf`, with PySCF's integrals and Psi4's."""

import numpy as np
import pytest

from nlpbe_core import Coupling, Electrolyte, Medium
from nlpbe_core.units import BOHR, KCAL_PER_HARTREE
from tests.backends.optional import absent
from tests.hosts import manual
from tests.molecules import WATER

ALLOWED = 0.02 / KCAL_PER_HARTREE


def test_energy_and_forces_in_under_40_lines():
    names, expected = manual.run(manual.SCF, manual.WITH_PYSCF, manual.FORCES), manual.reference()
    assert len((manual.SCF + manual.WITH_PYSCF).splitlines()) < 40
    assert names["energy"] == pytest.approx(expected.e_tot, abs=ALLOWED)
    np.testing.assert_allclose(names["gradient"], expected.Gradients().kernel(), atol=5e-5)


def test_with_psi4(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        import psi4
    except ImportError as error:
        absent("psi4", str(error))
    psi4.core.be_quiet()
    water = psi4.geometry(WATER.replace("; ", "\n") + "\nno_com\nno_reorient\nsymmetry c1")
    mints = psi4.core.MintsHelper(psi4.core.BasisSet.build(water, "BASIS", "def2-svp"))
    expected = manual.reference()
    coupling = Coupling(Medium(expected.with_solvent.result.cavity, Electrolyte.salt(0.15)))
    energy = manual.run(manual.SCF)["solvated_scf"](
        coupling,
        np.array([water.Z(atom) for atom in range(water.natom())]),
        water.geometry().to_array() * BOHR,
        mints.ao_overlap().to_array(),
        mints.ao_kinetic().to_array() + mints.ao_potential().to_array(),
        mints.ao_eri().to_array(),
        np.array(
            [mints.ao_multipole_potential(0, p)[0].to_array() for p in coupling.points / BOHR]
        ),
    )[0]
    print(f"Psi4: {energy:.8f} hartree; pbe_for_scf: {expected.e_tot:.8f}")
    assert energy == pytest.approx(expected.e_tot, abs=ALLOWED)
