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
def bench(session: nox.Session) -> None:
    """Run the benchmarks. Arguments after -- go to them."""
    install(session, amg=True)
    session.run("python", "-m", "benchmarks", *session.posargs)


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/."""
    install(session, "docs")
    session.run("mkdocs", "build", "--strict")


@nox.session
def gpu(session: nox.Session) -> None:
    """Run the backends' tests and the benchmark on a real card; fail if there is none."""
    install(session, "test", extras="cuda", amg=True)
    session.run("python", "-c", "import nlpbe_core.backend as b; b.get_backend('cuda')")
    session.run("pytest", "tests/backends", env={"NLPBE_REQUIRE": "amg cuda"})
    session.run("python", "-m", "benchmarks", "--backend", "cuda", *session.posargs)


@nox.session
@nox.parametrize("gpu4pyscf", ["==1.8.0", ""], ids=["oldest", "newest"])
def signatures(session: nox.Session, gpu4pyscf: str) -> None:
    """Check our calls against the real CuPy and gpu4pyscf. No card is needed."""
    install(session, "test")
    session.install("cupy-cuda12x")
    session.install("--upgrade", "--no-deps", f"gpu4pyscf-cuda12x{gpu4pyscf}")
    session.run("pytest", "tests/backends/test_signatures.py", env={"NLPBE_REQUIRE": "signatures"})


@nox.session
def torch(session: nox.Session) -> None:
    """Install the example of a third party's backend, and run the parity tests on it."""
    install(session, "test", amg=True)
    session.install("torch==2.13.0", "./tests/backends/nlpbe_torch")
    session.run("pytest", "tests/backends", "-k", "torch", env={"NLPBE_REQUIRE": "amg torch"})
