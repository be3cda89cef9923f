"""Development tasks. `nox` alone runs what CI runs; `nox --list` shows the rest."""

import nox

nox.needs_version = ">=2025.2.9"
nox.options.sessions = ["tests"]
nox.options.reuse_venv = "yes"

PROJECT = nox.project.load_toml("pyproject.toml")


def install(session: nox.Session, *groups: str, extras: str = "") -> None:
    """Install the checkout, editable, with dependency groups."""
    target = f".[{extras}]" if extras else "."
    session.install("-e", target, *nox.project.dependency_groups(PROJECT, *groups))


@nox.session
def tests(session: nox.Session) -> None:
    """Lint, check types and layers, and run the tests. Arguments after -- go to pytest."""
    install(session, "lint", "test")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("mypy")
    session.run("lint-imports")
    session.run("pytest", "-n", "auto", "--dist", "worksteal", *session.posargs)
