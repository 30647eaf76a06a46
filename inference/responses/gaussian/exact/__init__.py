"""Exact enumeration of linear models on complete data."""

from missbma.inference.responses.gaussian.exact.enumeration import Enumeration, enumerate_models
from missbma.inference.responses.gaussian.exact.plan import MAX_TERMS, count_models

__all__ = ["MAX_TERMS", "Enumeration", "count_models", "enumerate_models"]
