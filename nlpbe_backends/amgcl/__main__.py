"""Build pyamgcl and our export of its hierarchy, and install both beside nlpbe.

pyamgcl is published as source only, and declares neither Boost nor a pybind11 that it compiles
with. They go into a temporary folder, so the build needs no root and leaves nothing else behind.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

_PYAMGCL = "pyamgcl==1.0.0.post4"
_BUILD_TOOLS = ("pybind11>=2.10,<3", "setuptools>=70.1", "wheel", "libboost-headers==1.88.0")
_EXPORT_SETUP = """
from pybind11.setup_helpers import Pybind11Extension
from setuptools import setup

extension = Pybind11Extension("nlpbe_amgcl", ["_export.cpp"], cxx_std=14)
setup(name="nlpbe-amgcl", version="1", ext_modules=[extension], py_modules=[])
"""


def main() -> int:
    """Build whichever of the two modules is missing."""
    parser = argparse.ArgumentParser(
        prog="python -m nlpbe_backends.amgcl",
        description='Build and install AMGCL, for preconditioner="amg". It needs pip and a C++ '
        "compiler, and takes about two minutes.",
    )
    parser.add_argument("--force", action="store_true", help="build it even if it is there")
    force = parser.parse_args().force
    wanted = [m for m in ("pyamgcl", "nlpbe_amgcl") if force or not importlib.util.find_spec(m)]
    if not wanted:
        print("AMGCL is already installed.")
        return 0
    if not importlib.util.find_spec("pip"):
        sys.exit("This environment has no pip. Run `python -m ensurepip` first.")
    print("Building AMGCL; this takes about two minutes.", flush=True)
    try:
        with tempfile.TemporaryDirectory() as folder:
            _build(Path(folder), wanted)
    except subprocess.CalledProcessError as error:
        sys.exit(
            f"{error.output}\nAMGCL could not be built; pip's report is above. It needs a package "
            'index, a C++14 compiler and Python\'s headers. preconditioner="spectral" needs none.'
        )
    print("AMGCL is installed.")
    return 0


def _build(folder: Path, wanted: list[str]) -> None:
    tools, export = folder / "tools", folder / "export"
    _pip("install", "--target", str(tools), *_BUILD_TOOLS)
    paths = {"PYTHONPATH": [tools]}
    only_itself = ("--no-deps", "--no-build-isolation")
    _pip("download", *only_itself, "--dest", str(folder), _PYAMGCL, paths=paths)
    source = _unpack(next(folder.glob("pyamgcl*.tar.gz")))

    export.mkdir()
    shutil.copy(Path(__file__).with_name("_export.cpp"), export)
    (export / "setup.py").write_text(_EXPORT_SETUP)
    paths["CPLUS_INCLUDE_PATH"] = [source, tools / "libboost_headers" / "include"]
    projects = [str(source if module == "pyamgcl" else export) for module in wanted]
    _pip("install", *only_itself, "--force-reinstall", *projects, paths=paths)
    # pyamgcl declares this as needed at run time, and `pip check` would miss it.
    _pip("install", "pybind11")


def _unpack(archive: Path) -> Path:
    with tarfile.open(archive) as contents:
        contents.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        contents.extractall(archive.parent)
    return archive.with_name(archive.name.removesuffix(".tar.gz"))


def _pip(*arguments: str, paths: dict[str, list[Path]] | None = None) -> None:
    """Run pip, with `paths` put in front of the environment's search paths."""
    environment = dict(os.environ)
    for name, folders in (paths or {}).items():
        entries = [*map(str, folders), environment.get(name)]
        environment[name] = os.pathsep.join(filter(None, entries))
    # Debugging symbols would double the time and the memory that the compiler takes.
    for name in ("CFLAGS", "CXXFLAGS"):
        environment[name] = f"-O3 -DNDEBUG -g0 {environment.get(name, '')}"
    subprocess.run(
        [sys.executable, "-m", "pip", *arguments],
        env=environment,
        check=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )


if __name__ == "__main__":
    sys.exit(main())
