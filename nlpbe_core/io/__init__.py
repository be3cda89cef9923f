"""Files in and out. Every reader raises `InputError` with the file, the line and the cause."""

from nlpbe_core.io._xyz import Geometry, read_xyz

__all__ = ["Geometry", "read_xyz"]
