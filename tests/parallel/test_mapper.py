import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jdnlp.base.budget import Budget
from jdnlp.parallel import Job, Mapper
from tests.parallel import tasks
from tests.processes import eventually


@pytest.mark.parametrize("kind", ["alone", "local", "threads"])
def test_jobs_with_no_chunk_and_with_an_added_one(kind):
    with ThreadPoolExecutor(2) as threads:
        mapper = Mapper((np.arange(3),), 1 if kind == "alone" else 2, threads if kind == "threads" else None)
        assert mapper.add([{"a": 5}, {"a": 7}]) == [1, 2] and mapper.add(["x"]) == [3] and len(mapper.chunks) == 1
        jobs = [Job(tasks.free, None, np.arange(2), (k,), {"power": 2}) for k in range(4)]
        jobs += [Job(tasks.whole, chunk, None, (), {"key": "a"}) for chunk in (2, 1)]

        def shared_out():
            counts = []
            values, pids = zip(*mapper.run(jobs, Budget(), counts.append), strict=True)
            assert values == (0, 1, 4, 9, 7, 5) and sum(counts) == 10
            return kind != "local" or set(pids) != {os.getpid()}

        assert eventually(shared_out)
