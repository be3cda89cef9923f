"""Make the calibrated model's numbers from a folder of tables, and judge them.

Every result is kept as it arrives. Run the command again, and it goes on from there.
"""

import argparse
import dataclasses
import os
import sys
from pathlib import Path

from calibration import checks, judge, metals, page, reactions, rivals
from calibration.campaign import Campaign
from calibration.fit import WaterFit
from calibration.salt import page as salt_page, stages as salt_stages, tables as salt_tables
from calibration.solvents import page as solvents_page, tables as solvents_tables
from calibration.solvents.fit import SolventFit
from calibration.store import write_whole
from validation.report import ROOT, Report

NAME = "calibrated-2"
SHIPPED = ROOT / "nlpbe_core" / "solvation" / "calibrated" / f"{NAME}.json"


def read_flags(command: str, description: str | None) -> argparse.Namespace:
    """Read a calibration's command line."""
    parser = argparse.ArgumentParser(prog=command, description=description)
    parser.add_argument("tables", type=Path, help="the folder; see calibration/README.md")
    parser.add_argument(
        "--results",
        type=Path,
        default=ROOT / "calibration" / "results",
        help="where our computed results are kept; an empty folder starts from nothing",
    )
    parser.add_argument("--build", type=Path, default=ROOT / "build" / "calibration")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--write", action="store_true", help="update the manual's tables")
    return parser.parse_args()


def main() -> int:
    """The status is 1 if the numbers are not the shipped ones. A missed target is only reported."""
    flags = read_flags("python -m calibration", __doc__)
    campaign = Campaign(flags.tables, flags.results, flags.workers)
    in_salt = salt_tables.read(flags.tables)

    campaign.find_geometries()
    fit = WaterFit(campaign)
    water = metals.with_metals(campaign, fit.model())
    salt_fit = salt_stages.fit(campaign, in_salt, water)
    model = dataclasses.replace(salt_fit.model, name=NAME, uncertainty=fit.uncertainty())
    training, test, in_unseen_solvents = solvents_tables.read(flags.tables, campaign, in_salt)
    solvent_fit = SolventFit(campaign, training, model)
    model = solvent_fit.model()
    flags.build.mkdir(parents=True, exist_ok=True)
    write_whole(flags.build / SHIPPED.name, model.to_json())
    print(f"The parameters are in {flags.build / SHIPPED.name}.", flush=True)

    report = Report("calibrated", flags.write)
    page.radii(report, model)
    page.forms(report, fit)
    judged = campaign.species(judge.left_out_in_turn(campaign)) + campaign.species(campaign.test)
    of_rivals = rivals.run(campaign, judged)

    def beside_rivals(records: judge.Records) -> judge.Records:
        return {key: {**record, **of_rivals[key]} for key, record in records.items()}

    page.test_part(report, campaign, beside_rivals(judge.run_test_part(campaign, model)))
    page.left_out(report, campaign, beside_rivals(judge.run_left_out(campaign, fit, model)))
    page.reaction_checks(report, reactions.run(campaign, model))
    page.levels(report, campaign, judge.run_levels(campaign, model))
    page.short_cuts(report, checks.run(campaign, model), checks.count_cycles(campaign, model))
    salt_report = Report("salt", flags.write)
    constants = salt_stages.test_constants(campaign, in_salt, model)
    records = salt_stages.judge(campaign, in_salt, model)
    salt_page.write(salt_report, in_salt, salt_fit, constants, records)
    solvents_report = Report("solvents", flags.write)
    solvents_page.summary(
        solvents_report,
        solvents_page.test_part(solvents_report, campaign, model, test),
        solvents_page.left_out(solvents_report, campaign, solvent_fit, in_unseen_solvents),
    )
    solvents_page.halides(solvents_report, campaign, model)
    for each in (report, salt_report, solvents_report):
        each.summary()
    is_shipped = model.to_json() == SHIPPED.read_text("utf-8")
    print(f"The parameters {'are' if is_shipped else 'differ from'} those shipped as {NAME}.")
    return 0 if is_shipped else 1


if __name__ == "__main__":
    sys.exit(main())
