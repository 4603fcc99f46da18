"""Which format version a folder needs: the lowest whose readers can read all that it holds."""

from iwjax.studies.simulation.measures import StoredLayout
from iwjax.studies.storage.record import DesignRecord

FORMAT_VERSION = 4  # the newest that this release reads


def version_for(design: DesignRecord, cells: list[StoredLayout]) -> int:
    """Returns the latest version that added something which this study has."""
    added = [
        (2, "formulas" in design),
        (3, any("errors" in cell for cell in cells)),
        (4, isinstance(design.get("confidence_level"), list)),
    ]
    return max((version for version, used in added if used), default=1)
