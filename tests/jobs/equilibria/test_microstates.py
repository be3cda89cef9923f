"""The search for protonation states, against what is known of these molecules."""

import pytest

from nlpbe_core.io import lewis_smiles, parsed
from nlpbe_core.jobs.equilibria._calculations import Species
from nlpbe_core.jobs.equilibria._corrections import shipped
from nlpbe_core.jobs.equilibria._microstates import microstates_of, starting_state
from nlpbe_core.jobs.equilibria._sites import _ACIDS, _BASES, _KINDS, _query, groups_of, sites_of
from nlpbe_core.jobs.equilibria._tasks import Cache, carry_out


def drawn(smiles):
    return Species(smiles, sum(atom.GetFormalCharge() for atom in parsed(smiles).GetAtoms()), 0)


def search(smiles, low=-3, high=17):
    plan = microstates_of(starting_state(drawn(smiles), low, high), low, high)
    ((_, found),) = carry_out([plan], Cache(True), None, lambda _: None)
    return found


def lowest(found):
    return {charge: states[0].smiles for charge, states in found.by_charge.items()}


def plain(smiles):
    return lewis_smiles(parsed(smiles), *drawn(smiles)[1:3])


@pytest.mark.parametrize(
    ("forms", "neutral"),
    [
        (["NCC(=O)O", "[NH3+]CC(=O)O", "[O-]C(=O)CN"], "[NH3+]CC(=O)[O-]"),
        (["Oc1ccncc1", "O=c1cc[n-]cc1", "[OH+]=c1cc[nH]cc1"], "O=c1cc[nH]cc1"),
        (["C[N+](=O)[O-]", "C=[N+]([O-])O", "[CH2-][N+](=O)[O-]"], "C[N+](=O)[O-]"),
    ],
)
def test_every_form_leads_to_the_same_states(forms, neutral):
    first, *others = map(search, forms)
    assert plain(neutral) in [each.smiles for each in first.low(0)]  # so it gets an SCF
    for other in others:
        assert all(other.low(charge) == first.low(charge) for charge in (0, -1))


def test_a_stereocentre_stays_through_all_states():
    assert all("@" in smiles for smiles in lowest(search("C[C@H](N)C(=O)O")).values())


def test_the_estimates_are_good_enough_to_choose_by():
    assert search("NCCN").estimates() | {0: 0} == pytest.approx({2: 6.9, 1: 9.9, 0: 0}, abs=3)


@pytest.mark.parametrize(
    ("smiles", "acids", "bases"),
    [
        ("Oc1ccccc1", 1, 0),
        ("CC(=O)CC(C)=O", 1, 0),
        ("CC(N)=O", 1, 1),
        ("Nc1ccncc1", 1, 2),
        ("CN=[N+]=[N-]", 0, 0),
        ("O=[N+]([O-])c1ccccc1", 0, 0),
        ("[O-][n+]1ccccc1", 0, 1),
        ("CCOCC", 0, 0),
    ],
)
def test_the_sites_in_water(smiles, acids, bases):
    assert [len(sites_of(smiles, gain, -3, 17)) for gain in (-1, 1)] == [acids, bases]


def test_the_weakest_bases_count_only_in_a_molecule_without_charges():
    assert len(sites_of("CC(=O)O", 1, -10, 17)) == 2
    assert len(sites_of("OCC(=O)[O-]", 1, -10, 17)) == 1
    assert sites_of("[NH3+]CC(=O)O", 1, -10, 17) == []


def test_groups_are_counted_without_the_charges_of_a_nitro_group():
    assert groups_of("O=[N+]([O-])c1ccc([O-])cc1") == {"phenolate": 1, "negative": 1}
    ions = {"carboxylate": 2, "primary ammonium": 1, "positive": 1, "negative": 2, "zwitterion": 1}
    assert groups_of("[NH3+]C(CC(=O)[O-])C(=O)[O-]") == ions


def test_the_patterns_parse_and_the_shipped_weights_name_them():
    assert all(_query(pattern) for pattern in [*_ACIDS, *_BASES, *_KINDS.values()])
    of_charges = {"positive", "negative", "zwitterion", "positive pairs", "negative pairs"}
    for fit in shipped()["screening"], shipped()["calibrated-2"]["pka"]:
        assert fit["weights"].keys() <= _KINDS.keys() | of_charges
