"""Fit the corrections of `nlpbe pka`, `redox` and `logp`, and judge the commands.

Every result is kept as it arrives. Run the command again, and it goes on from there.
"""

import hashlib
import json
import sys

import numpy as np

from calibration.__main__ import NAME, read_flags
from calibration.campaign import Campaign
from calibration.equilibria import fit, page, tables, training
from calibration.equilibria.judge import Judge
from calibration.store import write_whole
from calibration.tables import require
from validation.report import ROOT, Report

SHIPPED = ROOT / "nlpbe_core" / "jobs" / "equilibria" / "corrections.json"


def main() -> int:
    """The status is 1 if the numbers are not the shipped ones. A missed target is only reported."""
    flags = read_flags("python -m calibration.equilibria", __doc__)
    folder, results, workers = flags.tables, flags.results, flags.workers
    require(folder, tables.FILES)
    steps, test_steps = tables.pka_parts(folder)
    waves, test_waves, larger, phenolates = tables.redox_parts(folder)
    solutes, test_solutes = tables.logp_parts(folder, Campaign(folder, results, workers))

    pka = fit.PkaFit(steps, training.microstate_levels(results, steps, NAME, workers))
    numbers = {
        "pka": pka.correction._asdict(),
        "redox": fit.redox_numbers(waves, training.raw_potentials(results, waves, NAME, workers)),
        "logp": fit.logp_numbers(solutes, training.raw_partitions(results, solutes, NAME, workers)),
    }
    whole = {"format_version": 1, "screening": pka.screening(), NAME: numbers}
    text = json.dumps(whole, indent=1) + "\n"
    flags.build.mkdir(parents=True, exist_ok=True)
    write_whole(flags.build / SHIPPED.name, text)
    print(
        f"The pKa's fit has {len(pka.steps)} of {len(steps)} steps, and cross-validates to "
        f"{np.abs(pka.cross_validated).mean():.2f}."
    )
    if text != SHIPPED.read_text("utf-8"):
        print(f"{flags.build / SHIPPED.name} differs from what is shipped. Ship it to judge it.")
        return 1

    report = Report("free-energies", flags.write)
    judge = Judge(results, hashlib.sha256(text.encode()).hexdigest()[:8], workers)
    groups = [
        *page.pka_groups(report, judge, test_steps, tables.sampl_steps(folder)),
        page.shift_group(judge, tables.salt_shifts(folder)),
        page.redox_group(judge, "potentials in acetonitrile", test_waves, 0.16),
        page.rival_group(test_waves),
        page.redox_group(judge, "potentials of larger molecules there", larger, 0.16),
        page.rival_group(larger),
        page.redox_group(judge, "potentials of phenoxyl radicals in water", phenolates, 0.2),
        *page.logp_groups(judge, test_solutes),
    ]
    page.write(report, groups)
    report.summary()
    return 0


if __name__ == "__main__":
    sys.exit(main())
