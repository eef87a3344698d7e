"""Blending and gas networks from their data, with no equation to write."""

from jdnlp.pooling.equations import NetworkModel
from jdnlp.pooling.network import Network
from jdnlp.pooling.plan import Plan

__all__ = ["Network", "NetworkModel", "Plan"]
