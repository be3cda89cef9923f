"""Every example in the README and the manual runs, and the manual lists the public names."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from nlpbe_core._settings import OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- needs: (\w+) -->\s*\n)?```(python|sh)\n(.*?)^```", re.M | re.S)
# An `nlpbe` command, also at the end of the README's one-line installation.
COMMAND = re.compile(r"(?:^|&& \.venv/bin/)(nlpbe .*)$", re.M)
SHOWN = re.compile(r"^print\(.*\)  # (.*)$", re.M)


def usable(module):
    if not module:
        return True
    probe = "import cupy; cupy.zeros(1)" if module == "cupy" else f"import {module}"
    return subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0


def examples(page, language):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [text for needs, kind, text in blocks if kind == language and usable(needs)]


def pages_with(pattern):
    chosen = [page for page in PAGES if re.search(pattern, page.read_text(encoding="utf-8"), re.M)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pages_with("^```python")
def test_python_examples_print_what_they_say(page, folder):
    program = "\n".join(examples(page, "python"))
    Path("example.py").write_text(program, encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "NLPBEWarning" not in done.stderr
    for shown in SHOWN.findall(program):
        assert shown in done.stdout.splitlines()


@pages_with(COMMAND.pattern)
def test_commands_succeed(page, folder):
    script = "\n".join(examples(page, "sh")).replace("\\\n", " ")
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
