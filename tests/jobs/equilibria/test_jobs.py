"""The four jobs, against the recipes that a user would otherwise write out."""

import math
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto

from nlpbe_core import NLPBEWarning
from nlpbe_core.io import read_xyz
from nlpbe_core.jobs import free_energy, logp, pka, redox
from nlpbe_core.pbe import NLPBE, pbe_for_scf
from nlpbe_core.units import KCAL_PER_HARTREE
from tests.cli.support import xyz_file
from tests.jobs.equilibria.support import CHEAP, PER_PKA


def g(smiles, **options):
    return free_energy(smiles=smiles, **CHEAP, **options).g


def plain_scf(result, **options):
    atoms = list(zip(result.symbols, result.conformers[0].coordinates, strict=True))
    mol = gto.M(atom=atoms, charge=result.charge, spin=result.spin, basis="6-31+g", verbose=0)
    solvent = NLPBE(mol, model="calibrated", **options)
    return pbe_for_scf(mol.HF().density_fit(), solvent).kernel()


@pytest.mark.parametrize(("smiles", "salt"), [("[OH-]", "MgCl2:0.3"), ("[OH]", None)])
def test_the_parts_are_those_of_a_plain_scf_in_that_solution(smiles, salt):
    result = free_energy(smiles=smiles, salt=salt, **CHEAP)
    assert sum(result.parts.values()) == pytest.approx(result.g, abs=1e-12)
    energy = sum(result.parts[name] for name in ("electronic", "solvent", "salt"))
    assert energy == pytest.approx(plain_scf(result, salt=salt), abs=0.02 / KCAL_PER_HARTREE)
    assert (result.parts["salt"] < -1e-4) == bool(salt)


def test_conformers_are_weighed_and_written():
    result = free_energy(smiles="CCO", conformers="found.xyz", **CHEAP)
    dihedrals = []
    for frame, each in enumerate(result.conformers):
        geometry = read_xyz("found.xyz", frame=frame)
        assert (geometry.charge, geometry.spin) == (0, 0)
        np.testing.assert_allclose(geometry.coordinates, each.coordinates, atol=1e-5)
        assert each.weight == pytest.approx(10 ** ((result.g - each.g) / PER_PKA), rel=1e-3)
        dihedrals.append(np.linalg.norm(geometry.coordinates[0] - geometry.coordinates[-1]) > 3)
    assert sorted(dihedrals) == [False, True]  # gauche and anti
    # Without its SCF, the second keeps xTB's distance from the first.
    cheaper = free_energy(smiles="CCO", max_conformers=1, **CHEAP)
    assert sorted(each.has_scf for each in cheaper.conformers) == [False, True]
    assert cheaper.g == pytest.approx(result.g, abs=0.7 / KCAL_PER_HARTREE)
    assert free_energy("found.xyz", frame=1, **CHEAP).g == result.g


def test_a_saddle_point_is_kept_and_loses_one_mode(tmp_path):
    flat = xyz_file(tmp_path, "N 0 0 0", "H 0.99 0 0", "H -0.495 0.857 0", "H -0.495 -0.857 0")
    saddle, minimum = free_energy(flat, transition_state=True, **CHEAP), free_energy(flat, **CHEAP)
    assert not np.array(saddle.conformers[0].coordinates)[:, 2].any()
    # The umbrella mode's 1.4 kcal/mol go, and the stiffer bonds give a part back.
    lost = (minimum.parts["zero_point"] - saddle.parts["zero_point"]) * KCAL_PER_HARTREE
    assert 0.5 < lost < 1.5
    with pytest.warns(NLPBEWarning, match="1 imaginary mode.*a minimum has none"):
        free_energy(flat, keep_geometry=True, **CHEAP)


def test_the_solvents_warnings_reach_the_user_from_the_cache_too():
    for _ in range(2):
        with pytest.warns(NLPBEWarning, match="too coarse"):
            assert free_energy(smiles="F", spacing=0.4, **CHEAP).warnings


def test_optimize_lowers_the_energy():
    xtb, own = (free_energy(smiles="F", optimize=each, **CHEAP) for each in (False, True))
    assert own.conformers[0].coordinates != xtb.conformers[0].coordinates
    assert 0 < (xtb.g - own.g) * KCAL_PER_HARTREE < 1


def test_a_metal_complex_keeps_its_one_geometry(tmp_path):
    path = xyz_file(tmp_path, "Li 0 0 0", "O 0 0 1.85", "H 0 0.77 2.43", "H 0 -0.77 2.43")
    result = free_energy(path, charge=1, xc="hf", basis="def2-svp")
    assert result.smiles is None
    assert "No conformers were sought" in " ".join(result.notes)


def test_a_pka_is_the_difference_of_two_free_energies():
    (step,) = pka(smiles="C#N", range=(-2, 17), **CHEAP).steps
    proton = -270.29 / KCAL_PER_HARTREE
    assert step.acid_charge == 0
    assert step.pka == step.pka_raw
    assert step.pka == pytest.approx((g("[C-]#N") + proton - g("C#N")) / PER_PKA, abs=0.005)
    (weaker,) = pka(smiles="[C-]#N", range=(-2, 17), proton=-264.9, **CHEAP).steps
    assert weaker.pka - step.pka == pytest.approx(0.733, abs=0.001)


def test_in_little_salt_the_shifts_follow_the_limiting_law():
    law = 0.509 * math.sqrt(0.001)
    for smiles, apparent, mixed in ("C#N", -2, -1), ("N", 0, 1):
        (step,) = pka(smiles=smiles, range=(0, 17), salt="NaCl:0.001", **CHEAP).steps
        assert step.pka - step.pka_without_salt == pytest.approx(apparent * law, abs=0.1 * law)
        assert step.pka_mixed - step.pka_without_salt == pytest.approx(mixed * law, abs=0.1 * law)


def test_the_correction_is_applied_and_warns_beyond_its_data():
    with pytest.warns(NLPBEWarning, match="fitted to pKa values from 0 to 14"):
        result = pka(smiles="Cl", range=(-15, 14))
    (step,) = result.steps
    assert result.is_corrected
    assert step.pka_raw < step.pka < 0  # about -6


def test_a_molecule_without_a_pka_needs_no_scf(capsys):
    result = pka(smiles="COC", plot="species.png", progress=True)
    assert result.steps == ()
    assert [each.smiles for each in result.microstates] == ["COC"]
    assert "SCF" not in capsys.readouterr().err
    assert Path("species.png").read_bytes().startswith(b"\x89PNG")


def test_a_potential_is_the_difference_of_two_free_energies():
    result = redox(smiles="[OH-]", oxidation=True, **CHEAP)
    assert result.reduction is None
    assert result.oxidation == pytest.approx((g("[OH]") - g("[OH-]")) * 27.2114 - 4.281, abs=0.005)
    # The same couple from its other side, which must find the singlet.
    back = redox(smiles="[OH]", reduction=True, reference="SCE", **CHEAP)
    assert back.couples[0].spin == 0
    assert back.reduction == pytest.approx(result.oxidation - 0.241, abs=0.005)


def test_superoxide_is_oxidised_to_the_triplet():
    (couple,) = redox(smiles="[O][O-]", oxidation=True, **CHEAP).couples
    assert (couple.charge, couple.spin, couple.falls_apart) == (0, 2, False)


def test_a_radical_that_falls_apart_is_named():
    with pytest.warns(NLPBEWarning, match="falls apart"):
        (couple,) = redox(smiles="CCl", reduction=True, solvent="MeCN", **CHEAP).couples
    assert couple.falls_apart
    assert couple.uncertainty > 0.4


def test_log_p_is_the_transfer_at_one_geometry():
    result = logp(smiles="[NH4+]", solvent="hexane", ph=7, **CHEAP)
    in_hexane = free_energy(smiles="N", solvent="hexane", **CHEAP)
    transfer = plain_scf(in_hexane) - plain_scf(in_hexane, solvent="hexane")
    assert result.logp == result.logp_raw == pytest.approx(transfer / PER_PKA, abs=0.02)
    (step,) = pka(smiles="N", range=(0, 17), **CHEAP).steps
    assert result.logd == pytest.approx(
        result.logp - math.log10(1 + 10 ** (step.pka - 7)), abs=1e-6
    )


def test_salt_drives_a_molecule_out_of_the_water():
    pure, salted = (logp(smiles="C", salt=salt, **CHEAP).logp for salt in (None, "NaCl:1"))
    assert salted - pure == pytest.approx(0.14, abs=0.05)  # methane's Setschenow constant


@pytest.mark.slow
@pytest.mark.parametrize(
    ("forms", "measured"),
    [
        (["Oc1ccccc1", "c1ccc([O-])cc1"], {0: 9.99}),
        (["OC(=O)CCN", "[NH3+]CCC(O)=O"], {1: 3.55, 0: 10.24}),
    ],
)
def test_measured_pka_values_from_any_form(forms, measured):
    first, second = pka(smiles=forms)
    assert first.is_corrected
    assert first.steps == second.steps
    assert {step.acid_charge: step.pka for step in first.steps} == pytest.approx(measured, abs=1.0)


@pytest.mark.slow
def test_the_scfs_find_the_tautomer_that_xtb_ranks_second():
    neutral = [each for each in pka(smiles="Oc1ccncc1").microstates if each.charge == 0]
    assert neutral[0].smiles == "O=c1cc[nH]cc1"  # by 2,000 to 1 in water
    assert neutral[0].share > 0.8


@pytest.mark.slow
def test_a_measured_potential_and_log_p():
    couple = redox(smiles="O=[N+]([O-])c1ccccc1", reduction=True, solvent="MeCN", reference="SCE")
    assert couple.reduction == pytest.approx(-1.15, abs=0.25)
    assert logp(smiles="CCCCO").logp == pytest.approx(0.88, abs=0.4)
