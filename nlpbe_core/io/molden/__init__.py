"""Molden files from any program."""
