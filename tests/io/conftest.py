import io

import pytest

from iwjax.errors import DataError
from iwjax.io import ReadOptions, load


@pytest.fixture
def read_text():
    """Load a text with these options."""
    return lambda text, **options: load(io.BytesIO(text.encode()), ReadOptions(**options))


@pytest.fixture
def refusal(read_text):
    """The message with which a text is refused."""

    def message(text, **options):
        with pytest.raises(DataError) as error:
            read_text(text, **options)
        return str(error.value)

    return message
