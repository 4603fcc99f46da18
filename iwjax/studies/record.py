"""The path that the first release had for `storage.record`."""

from iwjax.studies.storage.record import difference, rebuild, record

__all__ = ["difference", "rebuild", "record"]
