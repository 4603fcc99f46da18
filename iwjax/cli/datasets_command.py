"""`iwjax datasets`."""

from iwjax.cli.console import table
from iwjax.data import datasets as bundled


def datasets() -> None:
    """List the bundled data sets, with their sources. Each name works as DATA."""
    rows = []
    for name in bundled.names():
        about, n = bundled.describe(name), len(bundled.text(name).split()) - 1
        rows += [(name, str(n), about.what), ("", "", f"  {about.source}")]
    print(table(("name", "n", "what, and its source"), rows, left=(0, 2)))
