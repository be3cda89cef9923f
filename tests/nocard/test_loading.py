"""What is loaded when, in new processes, and what is said of a library that is missing."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.backends.optional import need_amg

START = "from tests import nocard; nocard.install(); import cupy, os, sys\n"
# CuPy frees its arrays through the simulation, which a dying interpreter may already have dropped.
END = "\nsys.stdout.flush(); os._exit(0)"
LISTING = "from nlpbe_core.cli import main; main(['backends'])"


def output_of(program):
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", START + program + END], capture_output=True, text=True, cwd=root
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_arrays_alone_leave_gpu4pyscf_and_the_allocator_alone():
    program = """
from nlpbe_core import Cavity, Medium, solve_point_charges
allocator = cupy.cuda.get_allocator()
medium = Medium(Cavity([[0, 0, 0]], [3.0]), backend="cuda")
print(solve_point_charges(medium, [[0, 0, 0]], [1.0]).energy < 0)
print(cupy.cuda.get_allocator() == allocator, "gpu4pyscf" in sys.modules, "pyscf" in sys.modules)
"""
    assert output_of(program).split() == ["True", "True", "False", "False"]


def test_gpu4pyscf_loads_with_the_libraries_that_pip_installs():
    lines = output_of(LISTING).split("cuda ")[1].splitlines()
    assert "usable: CuPy" in lines[0]
    assert lines[1].strip().startswith("amg")


@pytest.mark.parametrize(
    ("function", "blamed"),
    [
        ("cupy.cuda.compiler._compile_module_with_cache", "not usable: .*NVRTC"),
        ("sys.modules['cupy_backends.cuda.libs.cublas'].create", "not usable: .*cuBLAS"),
        ("sys.modules['cupy_backends.cuda.libs.cusparse'].create", "amg not usable: .*cuSPARSE"),
        ("__import__('cuda.pathfinder').pathfinder.load_nvidia_dynamic_lib", "not usable: "),
    ],
)
def test_missing_library_is_named(function, blamed):
    if "cuSPARSE" in blamed:
        need_amg()
    program = f"""
def missing(*_, **__):
    raise RuntimeError("Failure finding libsomething.so")
{function} = missing
"""
    said = output_of(program + LISTING)
    assert re.search(rf"{blamed}.*\[cuda\]", said)
    assert "libsomething.so" in said
    assert "nvidia-smi" not in said
