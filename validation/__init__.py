"""Recomputes the tables and figures of docs/validation.md. Run it with `nox -s validate`."""
