"""Maps scenario work over local processes, an executor or a Dask cluster."""

from jdnlp.parallel.jobs import Job, chunked
from jdnlp.parallel.mapper import Mapper

__all__ = ["Job", "Mapper", "chunked"]
