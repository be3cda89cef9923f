"""How long a new process takes to be ready."""

import statistics
import subprocess
import sys
import time

from benchmarks.common import Inputs
from validation.report import Report

_COMMANDS = {
    "import pyscf": ["-c", "import pyscf"],
    "import nlpbe_core": ["-c", "import nlpbe_core"],
    "nlpbe --help": ["-m", "nlpbe_core", "--help"],
}


def imports(report: Report, _: Inputs) -> None:
    """Whole processes, with Python's own start, taken in turns."""
    seconds: dict[str, list[float]] = {name: [] for name in _COMMANDS}
    for _round in range(11):
        for name, arguments in _COMMANDS.items():
            started = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            seconds[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(values) for name, values in seconds.items()}
    pyscf, rows = medians.pop("import pyscf"), []
    for name, own in medians.items():
        report.require(f"{name} takes {own / pyscf:.2f} of import pyscf", own < pyscf / 2)
        rows.append(
            [f"`{name}`", f"{own:.3f} s", f"{pyscf:.3f} s", f"{own / pyscf:.2f}", "below 0.5"]
        )
    report.table("startup", ["command", "time", "`import pyscf`", "ratio", "target"], rows)
