"""Maps scenario work over local processes, an executor or a Dask cluster.

It takes jobs on chunks of scenarios, and gives their values in the same order, whichever worker made them.
"""

from jdnlp.parallel.jobs import Job, chunked
from jdnlp.parallel.mapper import Mapper

__all__ = ["Job", "Mapper", "chunked"]
