"""Iterative methods. They are given operators and know no chemistry."""
