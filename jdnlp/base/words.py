"""Plain words for the tags of steps and subproblems."""

WORDS = {
    "start": "preparing",
    "bounds": "checking bounds",
    "extensive form": "solving it whole",
    "monolith": "solving it whole",
    "relaxation": "solving a relaxation",
    "cut model": "combining cuts",
    "master": "choosing prices",
    "branch": "splitting the designs",
    "tightening": "tightening bounds",
    "design tightening": "narrowing the designs",
    "bundles": "solving groups of scenarios",
    "design": "seeking a better design",
    "few scenarios": "seeking a design for a few scenarios",
    "local": "searching locally",
    "local recourse": "trying a design",
    "recourse": "trying a design",
    "withdrawn": "starting again, as a solver erred",
    "doubt": "checking the solvers",
    "polish": "polishing a solution",
    "X0": "finding a first design",
    "PP": "trying a design",
    "FP": "repairing a design",
    "IFP": "seeking a feasible design",
    "LS": "bounding scenarios",
    "LS0": "bounding the first stage",
    "RPMP": "choosing prices",
    "BPP": "making cuts",
    "BFP": "making feasibility cuts",
    "JRMP": "bounding from cuts",
    "JRMPR": "bounding from cuts",
    "MDR": "narrowing the designs",
    "ODR": "narrowing the designs",
}
"""What a kind of work is, to someone who has not read about the methods."""


def in_words(kind: str) -> str:
    """A kind such as "LS sample" goes by its tag. One that has none is in words already."""
    tag = kind.partition(" ")[0]
    return WORDS.get(kind) or (WORDS.get(tag, kind) if tag.isupper() else kind)
