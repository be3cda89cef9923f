"""What `nlpbe pka` costs beyond its SCFs."""

import os
import re
import statistics
import subprocess
import sys
import time

from benchmarks.common import Inputs, cached_bytecode
from validation.report import Report

_ROUNDS = 3
# What a user would write for the two SCFs alone. It prints their seconds.
_PLAIN = """
import time
from pyscf import gto
from nlpbe_core.io import read_smiles
from nlpbe_core.pbe import NLPBE, pbe_for_scf

forms = [read_smiles(smiles) for smiles in ("Oc1ccccc1", "[O-]c1ccccc1")]
started = time.perf_counter()
for form in forms:
    atoms = list(zip(form.symbols, form.coordinates))
    mol = gto.M(atom=atoms, charge=form.charge, basis="def2-svpd", verbose=0)
    pbe_for_scf(mol.RKS(xc="b3lyp").density_fit(), NLPBE(mol, model="calibrated")).kernel()
print(time.perf_counter() - started)
"""


def phenol(report: Report, _: Inputs) -> None:
    """The whole command in a new process, against its own SCFs and against PySCF's defaults."""
    command = [sys.executable, "-m", "nlpbe_core", "pka", "--smiles", "Oc1ccccc1", "--no-cache"]
    rounds = []
    with cached_bytecode():  # the first round writes it
        for _round in range(_ROUNDS + 1):
            started = time.perf_counter()
            done = subprocess.run(command, check=True, capture_output=True, text=True)
            whole = time.perf_counter() - started
            scfs = [float(each) for each in re.findall(r"^SCF .*: (\S+) s$", done.stderr, re.M)]
            plain = float(subprocess.check_output([sys.executable, "-c", _PLAIN]))
            rounds.append((whole, sum(scfs), plain, whole / sum(scfs), whole / plain))
    whole, own, plain, over_own, over_plain = map(statistics.median, zip(*rounds[1:], strict=True))
    report.require(f"the pKa of phenol takes {len(scfs)} SCFs", len(scfs) == 2)
    report.require(f"it takes {over_own:.2f} times as long as they do", over_own <= 1.3)
    threads = os.environ.get("OMP_NUM_THREADS") or os.cpu_count()
    header = ["threads", "`nlpbe pka` of phenol", "its two SCFs", "ratio"]
    row = [threads, f"{whole:.1f} s", f"{own:.1f} s", f"{over_own:.2f}"]
    header += ["the two with PySCF's defaults", "ratio"]
    report.rows("pka", header, [[*row, f"{plain:.1f} s", f"{over_plain:.2f}"]], named_by=1)
