"""Ready-made problems, to try the solver on and to copy from."""

from jdnlp.examples.contracting import contracts
from jdnlp.examples.energy import heat_exchangers, heat_plant
from jdnlp.examples.networks import gas_network, haverly, haverly_network, synthetic_gas_network
from jdnlp.examples.planning import concave_design, convex_recourse

__all__ = [
    "concave_design",
    "contracts",
    "convex_recourse",
    "gas_network",
    "haverly",
    "haverly_network",
    "heat_exchangers",
    "heat_plant",
    "synthetic_gas_network",
]
