"""Ready-made problems, to try the solver on and to copy from."""

from jdnlp.examples.networks import gas_network, haverly, haverly_network, synthetic_gas_network

__all__ = ["gas_network", "haverly", "haverly_network", "synthetic_gas_network"]
