"""The default method."""

from jdnlp.methods.monolith import monolith as auto

__all__ = ["auto"]
