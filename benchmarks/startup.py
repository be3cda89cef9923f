"""How long a new process takes to be ready."""

import statistics
import subprocess
import sys
import time

from benchmarks.common import Inputs, cached_bytecode
from validation.report import Report

_COMMANDS = {
    "import pyscf": ["-c", "import pyscf"],
    "import nlpbe_core": ["-c", "import nlpbe_core"],
    "nlpbe --help": ["-m", "nlpbe_core", "--help"],
}


def imports(report: Report, _: Inputs) -> None:
    """Whole processes, with Python's own start, taken in turns."""
    seconds: dict[str, list[float]] = {name: [] for name in _COMMANDS}
    with cached_bytecode():  # the first round writes it
        for _round in range(12):
            for name, arguments in _COMMANDS.items():
                command, started = [sys.executable, *arguments], time.perf_counter()
                subprocess.run(command, check=True, capture_output=True)
                seconds[name].append(time.perf_counter() - started)
    medians = {name: statistics.median(values[1:]) for name, values in seconds.items()}
    pyscf, rows = medians.pop("import pyscf"), []
    for name, own in medians.items():
        report.require(f"{name} takes {own / pyscf:.2f} of import pyscf", own < pyscf / 2)
        rows.append([f"`{name}`", f"{own:.3f} s", f"{pyscf:.3f} s", f"{own / pyscf:.2f}"])
    report.table("startup", ["command", "time", "`import pyscf`", "ratio"], rows)
