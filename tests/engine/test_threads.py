import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from iwjax.engine import devices
from iwjax.engine.batch.batching import map_rows
from tests.processes import run


def test_leaving_a_pool_ends_its_job_at_the_next_block():
    begun = threading.Event()

    def endless():
        while True:
            map_rows(np.sum, (np.ones((5, 2)),), (5,), 2)
            begun.set()

    with devices.Pool(1) as pool:
        job = pool.submit(endless)
        assert begun.wait(60)
    assert isinstance(job.exception(), CancelledError)


def test_a_helper_s_error_reaches_the_caller():
    begun = threading.Event()

    def work(place):
        if place == "helper":
            begun.set()
            raise OSError(place)
        assert begun.wait(60)

    with pytest.raises(OSError, match="helper"):
        devices.with_helpers(work, ["caller", "helper"])


def test_work_goes_on_while_python_exits():
    script = """
        import atexit, iwjax

        fit = iwjax.fit
        atexit.register(lambda: print(fit([[1, 2, 5], [1, 3, 9]]).ok.all()))
    """
    assert run(script) == "True\n"
