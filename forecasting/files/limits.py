"""How much a file may hold. Each limit is checked before the memory that it guards is taken."""

from forecasting.errors import ForecastError, TooLarge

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


def require_size(size: int, limit: int) -> None:
    if size > limit:
        raise TooLarge(f"holds more than {limit / 2**30:g} GiB. Export a shorter period or fewer series.")


def require_elements(count: int) -> None:
    if count > MAX_ELEMENTS:
        raise ForecastError(f"holds more than {MAX_ELEMENTS:,} elements. Export a shorter period, or a CSV file.")


def require_series(series: int) -> None:
    if series > MAX_SERIES:
        raise ForecastError(
            f"{series:,} series are more than the limit of {MAX_SERIES:,}. Give fewer, and check data.id_column."
        )


def require_cells(cells: int, limit: int = MAX_CELLS) -> None:
    if cells > limit:
        raise ForecastError(f"spans more than {limit:,} cells. Remove stray cells, or export a shorter period.")


def require_fit(series: int, steps: int) -> None:
    require_series(series)
    if steps > MAX_STEPS or series * steps > MAX_CELLS:
        raise ForecastError(
            f"{series:,} series of {steps:,} steps are more than the limit of {MAX_STEPS:,} steps and "
            f"{MAX_CELLS:,} values. Set a longer data.step, or give fewer series."
        )


def require_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise ForecastError(f"is nested more than {MAX_NESTING} levels deep. Check that it is the right file.")
