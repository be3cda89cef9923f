"""The paper's two methods, mDINMH and SC, with the operator that they share.

The names here are for nlpbe's other packages; docs/api.md lists the public ones.
"""

from nlpbe_core.medium.paper._mdinmh import Mdinmh
from nlpbe_core.medium.paper._operator import PaperGeometry, PaperMethod
from nlpbe_core.medium.paper._self_consistent import SelfConsistent

__all__ = ["Mdinmh", "PaperGeometry", "PaperMethod", "SelfConsistent"]
