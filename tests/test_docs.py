"""The examples in the README and the manual run, and the manual lists the public names."""

import functools
import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nlpbe_core import units
from nlpbe_core.options import OPTIONS
from tests.backends.optional import REQUIRED

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- needs: (\w+) -->\s*\n)?```(python|sh)\n(.*?)^```", re.M | re.S)
# An `nlpbe` command, also at the end of the README's one-line installation.
COMMAND = re.compile(r"(?:^|&& \.venv/bin/)(nlpbe .*)$", re.M)
SHOWN = re.compile(r"^print\(.*\)  # (.*)$", re.M)


@functools.cache
def usable(module):
    if module == "cupy" and importlib.util.find_spec(module):  # it imports without a card
        probe = [sys.executable, "-c", "import cupy; cupy.zeros(1)"]
        return subprocess.run(probe, capture_output=True).returncode == 0
    return not module or importlib.util.find_spec(module) is not None


def pages_with(language, pattern=""):
    """One case for all that can run of a page, and a skipped one for each block that cannot."""
    cases = []
    for page in PAGES:
        text, blocks = page.read_text(encoding="utf-8"), []
        for match in BLOCK.finditer(text):
            needs, kind, block = match.groups()
            if kind != language or not re.search(pattern, block, re.M):
                continue
            if usable(needs) or needs in REQUIRED:
                blocks.append(block)
            else:
                place = f"{page.name}:{len(text[: match.start()].splitlines()) + 1}"
                skip = pytest.mark.skip(reason=f"the example at {place} needs {needs}")
                cases.append(pytest.param(block, id=place, marks=skip))
        if blocks:
            cases.append(pytest.param("\n".join(blocks), id=page.name))
    return pytest.mark.parametrize("program", cases)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pages_with("python")
def test_python_examples_print_what_they_say(program, folder):
    Path("example.py").write_text(program, encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "NLPBEWarning" not in done.stderr
    for shown in SHOWN.findall(program):
        assert shown in done.stdout.splitlines()


@pages_with("sh", COMMAND.pattern)
def test_commands_succeed(program, folder):
    script = program.replace("\\\n", " ")
    for command in COMMAND.findall(script):
        done = subprocess.run(command, shell=True, capture_output=True, text=True)
        assert done.returncode == 0, f"{command}\n{done.stderr}"


def test_every_option_is_documented():
    page = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert [name for name in OPTIONS if f"`{name}`" not in page] == []


@pytest.mark.parametrize("module", ["", ".pbe", ".io", ".jobs", ".backend", ".units"])
def test_public_names_are_listed(module):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    row = re.search(rf"^\| `nlpbe_core{module}` \|(.*)\|$", page, re.M)
    exported = importlib.import_module(f"nlpbe_core{module}").__all__
    assert sorted(re.findall(r"`(\w+)`", row.group(1))) == sorted(exported)


def test_the_factors_for_apbs_units():
    page = (ROOT / "docs" / "apbs.md").read_text(encoding="utf-8")
    kj = 1 / (4.184 * units.KCAL_PER_HARTREE)
    tension = kj * units.BOHR**2 / units.HARTREE_PER_BOHR2_PER_DYN_CM
    pressure = kj * units.BOHR**3 / units.HARTREE_PER_BOHR3_PER_GPA
    assert f"kJ/mol/Å² by {tension:.2f}" in page
    assert f"kJ/mol/Å³ by {pressure:.4f}" in page
    assert f"by {1 / units.PER_BOHR3_PER_MOLAR:,.0f} for APBS's e mol/L" in page
