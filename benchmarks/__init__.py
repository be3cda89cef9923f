"""Measures what docs/performance.md reports. Run it with `nox -s bench`, on a quiet machine."""
