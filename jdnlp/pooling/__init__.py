"""Blending and gas networks from their data, with no equation to write.

It takes sources, pools, terminals and pipes, and gives a `Problem`. From its `Result` it makes a `Plan`.
"""

from jdnlp.pooling.equations import NetworkModel
from jdnlp.pooling.network import Network
from jdnlp.pooling.plan import Plan

__all__ = ["Network", "NetworkModel", "Plan"]
