"""How much a file may hold. Each limit is checked before the memory that it guards is taken."""

from forecasting.errors import ForecastError, TooLarge

MEGABYTE = 1_000_000
_GIBIBYTE = 2**30

# Bulk data, such as traffic.
MAX_BYTES = 2**31  # of a table, also when unpacked
MAX_DOCUMENT_BYTES = 2**29  # of JSON, XML or an unpacked workbook, which take many times their size to parse
MAX_SHEET_CELLS = 50_000_000
MAX_SERIES = 200_000
MAX_STEPS = 20_000_000
MAX_CELLS = 500_000_000  # series times steps
MAX_NESTING = 32
MAX_LABELS = 200
MAX_ELEMENTS = 20_000_000  # values of JSON or tags of XML, each of which becomes an object
MAX_BLOCK_COLUMNS = 200_000  # further headers times columns
MAX_METRICS = 1_000  # A column with more names than this names series, not what is measured.

# Files that are read as a `Source`, in which every cell or value becomes a Python object.
MAX_SOURCE_BYTES = 64 * MEGABYTE  # of a network file or a table, also when unpacked
MAX_SOURCE_CELLS = 5_000_000  # of a workbook
MAX_SOURCE_NESTING = 64
MAX_ROWS = 1_000_000
MAX_COLUMNS = 1_000
MAX_RECORD_BYTES = 256 * MEGABYTE  # of a problem, a plan or the like
MAX_YAML_BYTES = 32 * MEGABYTE
MAX_YAML_VALUES = 5_000_000  # with every alias written out


def require_size(size: int, limit: int) -> None:
    """Raise `TooLarge` if a file's size is over the limit. Both are in bytes."""
    if size > limit:
        shown = f"{limit / _GIBIBYTE:g} GiB" if limit % MEGABYTE else f"{limit // MEGABYTE} MB"
        raise TooLarge(f"holds more than the limit of {shown}. Check that it is the right file, or export less.")


def require_elements(count: int) -> None:
    """Raise `ForecastError` if JSON has too many values, or XML too many tags."""
    if count > MAX_ELEMENTS:
        raise ForecastError(f"holds more than {MAX_ELEMENTS:,} elements. Export a shorter period, or a CSV file.")


def require_series(series: int, id_key: str = "data.id_column") -> None:
    """Raise `ForecastError` if there are too many series. `id_key` is the key that names the column of their ids."""
    if series > MAX_SERIES:
        raise ForecastError(
            f"{series:,} series are more than the limit of {MAX_SERIES:,}. Give fewer, and check {id_key}."
        )


def require_cells(cells: int, limit: int = MAX_CELLS) -> None:
    """Raise `ForecastError` if a table spans more cells than the limit."""
    if cells > limit:
        raise ForecastError(f"spans more than the limit of {limit:,} cells. Remove stray cells, or export less.")


def require_fit(series: int, steps: int, step_key: str = "data.step", id_key: str = "data.id_column") -> None:
    """Raise `ForecastError` if a panel of this many series and steps is too large. The message names the keys."""
    require_series(series, id_key)
    if steps > MAX_STEPS or series * steps > MAX_CELLS:
        raise ForecastError(
            f"{series:,} series of {steps:,} steps are more than the limit of {MAX_STEPS:,} steps and "
            f"{MAX_CELLS:,} values. Set a longer {step_key}, or give fewer series."
        )


def require_nesting(depth: int, limit: int = MAX_NESTING) -> None:
    """Raise `ForecastError` if brackets or tags are nested more levels deep than the limit."""
    if depth > limit:
        raise ForecastError(f"is nested deeper than the limit of {limit} levels. Check that it is the right file.")
