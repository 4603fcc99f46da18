"""Which format version a folder needs: the lowest whose readers can read all that it holds."""

import itertools
from typing import cast

from iwjax.sampling.records import Records
from iwjax.studies.design.scenarios import DEFAULT_FAMILY
from iwjax.studies.simulation.measures import StoredLayout
from iwjax.studies.storage.record import DesignRecord

FORMAT_VERSION = 4  # the newest that this release reads

_SCHEMES_OF_3 = {
    "none",
    "exponential",
    "type-i",
    "type-ii",
    "hybrid",
    "progressive",
    "adaptive-progressive",
    "records",
}


def version_for(design: DesignRecord, cells: list[StoredLayout]) -> int:
    """Returns the latest version that added something which this study has."""
    tables = (cast(list[dict[str, object]], truth["censoring"]) for truth in design["truth"])
    added = [
        (2, "formulas" in design),
        (3, any("errors" in cell for cell in cells)),
        (4, "measurement_error" in design),
        (4, isinstance(design.get("confidence_level"), list)),
        (4, any(each["scheme"] not in _SCHEMES_OF_3 for each in itertools.chain(*tables))),
        (4, any(target in ("entropy", "power") for target in design["of"].values())),
        (4, any(entry["method"] == "computing" for entry in design["methods"])),
        (4, any(_is_later_bayes(design, entry, cells) for entry in design["methods"])),
    ]
    return max((version for version, used in added if used), default=1)


def _is_later_bayes(
    design: DesignRecord, entry: dict[str, object], cells: list[StoredLayout]
) -> bool:
    """Returns whether the entry is a Bayes method whose prior or model version 3 lacks."""
    if entry["method"] != "bayes":
        return False
    prior, family = str(entry.get("prior")), entry.get("family", design["family"])
    own = (cell for cell in cells if any(x["method"] == entry["name"] for x in cell["columns"]))
    return (
        prior.startswith("custom")
        or "_range" in prior
        or family != DEFAULT_FAMILY
        or "formulas" in design
        or "fixed" in entry
        or entry.get("loc") == "free"
        or any(str(cell["labels"]["censoring"]).startswith(Records.name) for cell in own)
    )
