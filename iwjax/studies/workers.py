"""The path that the first release had for `execution.workers`: the same module."""

import sys

from iwjax.studies.execution import workers

sys.modules[__name__] = workers
