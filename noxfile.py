"""Development tasks. `nox` alone runs what CI runs; `nox --list` shows the rest."""

import nox

nox.needs_version = ">=2025.2.9"
nox.options.sessions = ["tests"]
nox.options.reuse_venv = "yes"

PROJECT = nox.project.load_toml("pyproject.toml")
# The tests take one process a core. A plug-in may load OpenBLAS before conftest.py can say so.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def install(session: nox.Session, *groups: str, extras: str = "", amg: bool = False) -> None:
    """Install the checkout, editable, with dependency groups. AMGCL is built only if missing."""
    target = f".[{extras}]" if extras else "."
    session.install("-e", target, *nox.project.dependency_groups(PROJECT, *groups))
    if amg:
        session.run_install("python", "-m", "nlpbe_backends.amgcl")
        session.env["NLPBE_REQUIRE"] = "amg"


@nox.session
def tests(session: nox.Session) -> None:
    """Lint, check types and layers, and run the tests. Arguments after -- go to pytest."""
    install(session, "lint", "test", amg=True)
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports")
    session.run("pytest", "-n", "auto", "--dist", "worksteal", *session.posargs, env=ONE_THREAD)


@nox.session
def slow(session: nox.Session) -> None:
    """Run the tests that take too long for every commit."""
    install(session, "test", amg=True)
    session.run(
        "pytest",
        "-n",
        "auto",
        "--dist",
        "worksteal",
        "-m",
        "slow",
        *session.posargs,
        env=ONE_THREAD,
    )


@nox.session
def validate(session: nox.Session) -> None:
    """Recompute the paper's tables and figures, into docs/validation.md."""
    install(session, amg=True)
    session.run("python", "-m", "validation", *session.posargs)


@nox.session
def calibrate(session: nox.Session) -> None:
    """Fit and judge the calibrated model. Name the folder of tables after --."""
    install(session, "calibrate")
    session.run("python", "-m", "calibration", *session.posargs, env=ONE_THREAD)


@nox.session
def equilibria(session: nox.Session) -> None:
    """Fit the corrections of pka, redox and logp, and judge them. Name the folder after --."""
    install(session, "calibrate", extras="fast")
    session.run("python", "-m", "calibration.equilibria", *session.posargs, env=ONE_THREAD)


@nox.session
def bench(session: nox.Session) -> None:
    """Run the benchmarks. Arguments after -- go to them."""
    install(session, extras="fast,structures,geomopt", amg=True)
    session.run("python", "-m", "benchmarks", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/."""
    install(session, "docs")
    session.run("mkdocs", "build", "--strict")


@nox.session
def gpu(session: nox.Session) -> None:
    """On a real card, write a report of parity and timings."""
    _report_from_card(session, "cuda")


@nox.session
def gpu13(session: nox.Session) -> None:
    """Report from a real card with CUDA 13. Two builds of CuPy cannot share an environment."""
    _report_from_card(session, "cuda13")


def _report_from_card(session: nox.Session, extra: str) -> None:
    install(session, "test", extras=extra)
    # Without a compiler there is no multigrid, and the report says so.
    session.run_install("python", "-m", "nlpbe_backends.amgcl", success_codes=range(256))
    session.run("python", "-m", "benchmarks.card", *session.posargs)


@nox.session
def nocard(session: nox.Session) -> None:
    """Test the CUDA backend with the real CuPy and gpu4pyscf, on host memory. It needs g++."""
    _simulate_card(session, "cuda", "cupy-cuda12x==14.3.0", "gpu4pyscf-cuda12x==1.9.4")


@nox.session
def nocard13(session: nox.Session) -> None:
    """Test the CUDA backend on host memory, with CUDA 13 and the oldest gpu4pyscf that we take."""
    _simulate_card(session, "cuda13", "cupy-cuda13x==14.2.0", "gpu4pyscf-cuda13x==1.9.0")


def _simulate_card(session: nox.Session, extra: str, *pins: str) -> None:
    session.install(*pins)  # the simulation rests on private names of both
    install(session, "test", extras=extra, amg=True)
    session.run(
        *("python", "-m", "pytest", "-p", "tests.nocard.plugin", "-k", "cuda or nocard"),
        *(
            session.posargs
            or ["-n", "auto", "--dist", "worksteal", "tests/backends", "tests/nocard"]
        ),
        env=ONE_THREAD | {"NLPBE_REQUIRE": "amg cuda"},
    )


@nox.session
def torch(session: nox.Session) -> None:
    """Install the example of a third party's backend, and run the parity tests on it."""
    install(session, "test", amg=True)
    session.install("torch==2.13.0", "./tests/backends/nlpbe_torch")
    session.run("pytest", "tests/backends", "-k", "torch", env={"NLPBE_REQUIRE": "amg torch"})


@nox.session
def bridges(session: nox.Session) -> None:
    """Test solvation_energy in PyTorch and JAX, which are too large for every commit."""
    install(session, "test", extras="jax,torch")
    tests = "tests/hosts/test_jax.py", "tests/hosts/test_torch.py"
    tests += ("tests/test_docs.py::test_python_examples_print_what_they_say[arrays.md]",)
    session.run("pytest", *tests, "-m", "", env=ONE_THREAD | {"NLPBE_REQUIRE": "jax torch"})


@nox.session(python="3.11", venv_backend="micromamba|mamba|conda")
def psi4(session: nox.Session) -> None:
    """Run the manual's SCF with Psi4's integrals. It needs micromamba, mamba or conda."""
    # conda-forge's Psi4 1.10 needs this release of Libxc.
    session.conda_install("psi4=1.10", "libxc-c=7.0.0", channel="conda-forge")
    session.install("-e", ".", "hypothesis", "pytest")
    command = "python", "-m", "pytest", "-s", "tests/hosts/test_scf.py", "-k", "psi4"
    session.run(*command, env=ONE_THREAD | {"NLPBE_REQUIRE": "psi4"})
