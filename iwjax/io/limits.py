"""How much the reader takes, so that a wrong file is refused before it fills the memory."""

from iwjax.errors import DataError

MAX_BYTES = 2**30
MAX_ROWS = 50_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 16_384
MAX_SHEET_CELLS = 20_000_000


def check_bytes(size: int, what: str = "the file") -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{what} is larger than the limit of {MAX_BYTES:,} bytes. "
            "Keep only the columns that the fit needs."
        )


def check_shape(rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS:
        raise DataError(f"{rows:,} rows are more than the limit of {MAX_ROWS:,}.")
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"{rows:,} rows of up to {columns:,} cells are more than the limit of "
            f"{MAX_CELLS:,} cells. Keep only the columns that the fit needs."
        )


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(
            f"{columns:,} columns are more than the limit of {MAX_COLUMNS:,}. "
            "If every cell is a value of one sample, use --pool."
        )
