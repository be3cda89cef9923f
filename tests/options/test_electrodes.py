"""Reference electrodes, against conversions that electrochemists use."""

import pytest

from nlpbe_core import InputError
from nlpbe_core.options import reference_electrode


def volts(reference, solvent="water"):
    return reference_electrode(reference, solvent).volts


def test_the_electrodes_stand_in_their_usual_order():
    assert volts("SHE") == pytest.approx(4.28, abs=0.005)
    assert volts("SCE") - volts("Ag/AgCl") == pytest.approx(0.045, abs=0.002)
    assert volts("Fc") - volts("SHE") == pytest.approx(0.40, abs=0.005)
    # Pavlishchuk and Addison's conversion, which is another source than ours.
    assert volts("Fc", "acetonitrile") - volts("SHE", "acetonitrile") == pytest.approx(
        0.624, abs=0.02
    )


def test_an_unmeasured_junction_widens_the_bar():
    assert reference_electrode("SCE", "acetonitrile").uncertainty == 0
    assert reference_electrode("SCE", "dichloromethane").uncertainty > 0.1
    assert volts("Fc", "dichloromethane") == volts("Fc", "acetonitrile")


@pytest.mark.parametrize(
    ("text", "name"),
    [("nhe", "SHE"), (" sce", "SCE"), ("Ag|AgCl", "Ag/AgCl"), ("Fc+/Fc", "Fc"), ("Fc+/0", "Fc")],
)
def test_usual_spellings(text, name):
    assert reference_electrode(text, "water").name == name


def test_a_number_serves_in_any_solvent():
    assert volts("4.44", "toluene") == volts(4.44, None) == volts("4.44 V", None) == 4.44


@pytest.mark.parametrize(
    ("reference", "solvent", "message"),
    [("SCE", "toluene", "--reference 4.83"), ("RHE", "water", "SHE"), (-1, "water", "at least")],
)
def test_refusals(reference, solvent, message):
    with pytest.raises(InputError, match=message):
        reference_electrode(reference, solvent)
