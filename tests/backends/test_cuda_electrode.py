"""A fixed potential with the CUDA backend, against the same calculation on the CPU."""

import numpy as np
import pytest

from nlpbe_core import UnsupportedError
from nlpbe_core.pbe import at_potential
from tests.electrodes import ANY_GRID, cluster, moved, solvated

pytestmark = [ANY_GRID, pytest.mark.filterwarnings("ignore:The solute is a molecule")]


@pytest.mark.parametrize(("kind", "scf_on_gpu"), [("RHF", False), ("RKS", True), ("UHF", True)])
def test_charge_energy_and_forces(gpu, kind, scf_on_gpu):
    gas = cluster("Li 0 0 0; H 0 0.2 1.6", kind, "pbe", "sto-3g", tight=True, ecp=None)
    expected = at_potential(solvated(gas), -3.0, smearing=0.05).run()
    if scf_on_gpu:
        mf = at_potential(solvated(gas), -3.0, smearing=0.05).to_gpu().run()
    else:
        mf = at_potential(solvated(gas, backend="cuda"), -3.0, smearing=0.05).run()
    assert abs(mf.charge - round(mf.charge)) > 0.01
    assert mf.charge == pytest.approx(expected.charge, abs=1e-5)
    assert mf.e_tot == pytest.approx(expected.e_tot, abs=1e-7)
    bent = moved(gas.mol, [[0, 0, 0], [0, 0, 0.01]])
    found, wanted = (each.Gradients().as_scanner()(bent) for each in (mf, expected))
    assert found[0] == pytest.approx(wanted[0], abs=1e-7)
    np.testing.assert_allclose(found[1], wanted[1], atol=2e-6)
    assert mf.to_cpu().kernel() == pytest.approx(expected.e_tot, abs=1e-7)
    with pytest.raises(UnsupportedError):
        mf.TDA()
