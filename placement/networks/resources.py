"""Reading the resources and their prices in a table of servers or offers."""

import re
from collections.abc import Collection, Iterable, Mapping
from math import inf
from typing import NamedTuple

from forecasting.files.cells import number_at, numbers_in
from forecasting.files.decimals import UNLIMITED, is_blank, looks_numeric, number_and_unit
from forecasting.files.names import fold, plain, split_remark
from forecasting.files.sheet import Sheet, title_key
from forecasting.files.wording import listed
from placement.networks.suffixes import FACTORS

COUNT_TITLES = ("count", "quantity", "qty")

# Where no column is called cpu, the first of these is, unless the services use it under its own name.
_CPU_TITLES = (
    "cores", "cpucores", "totalcores", "corecount", "numcores", "numcpucores", "numberofcores", "physicalcores",
    "vcpu", "vcpus", "vcpustotal",
)  # fmt: skip
# The largest number that is taken for sockets, by whether the title is like `# CPU`, and whether another has cores.
_MOST_SOCKETS = {(True, True): 8, (True, False): 4, (False, True): 2, (False, False): 0}
# A slip in one of these columns is an error. In any other, text shows that the column is no resource.
_SURELY_RESOURCES = re.compile(r"v?cpus?|cores?|memory|mem|ram|storage|disk|gpus?|(?:cpu|memory|ram|disk|storage)\w+b")
_LABELS = re.compile(r"(?:rack|asset|site|tenant|serial)?(?:id|no|number|tag)?|position|row|year|ip(?:v4|address)?")
_PRICE = re.compile(r"price_(?:per_)?(.+)|(.+)_price")
_VENDOR = re.compile(r"^[\w-]+(?:\.[\w-]+)+/")  # as in nvidia.com/gpu
_MEMORY = re.compile(r"mem|(?<![a-z])ram", re.IGNORECASE)
_IN_BYTES = re.compile(rf"{_MEMORY.pattern}|storage|disk|hugepages", re.IGNORECASE)
_BINARY_UNIT = re.compile(r"[KMGTPE]i")
_LEAST_BYTES = 2**20  # A smaller number without a suffix is hardly meant as bytes.

_Numbers = dict[str, list[float | None]]  # by name: one for each row, and None for a blank


class RowAmounts(NamedTuple):
    """The numbers in one row of a table of servers or offers. Blanks are left out.

    Attributes:
        capacity: The amount of each resource.
        price: The price of each resource.
        named: The numbers in the further columns that were asked for by name.
    """

    capacity: dict[str, float]
    price: dict[str, float]
    named: dict[str, float]


class _Meaning(NamedTuple):
    """The resource that a column is about, and whether it gives its price."""

    resource: str
    is_price: bool = False


def read_amounts(
    sheet: Sheet, resources: Collection[str], named: Iterable[str], chosen: Mapping[str, int] | None = None
) -> tuple[list[str], list[RowAmounts]]:
    """Read the columns of resources and of their prices, among those that the sheet does not know by name.

    Args:
        sheet: A table of servers or offers.
        resources: Those that the services use. No other is read. If there are none, each column of numbers is one.
        named: The known columns of numbers to read as well, where the table has them.
        chosen: The position of each resource whose column the user has named.

    Returns:
        The resources that have a column, and the numbers of each row.
    """
    meanings = _find_resources(sheet, resources, chosen or {})
    named_positions = {column: sheet.columns[column] for column in named if column in sheet.columns}
    decimal = sheet.decimal([*meanings, *named_positions.values()])

    capacities: _Numbers = {}
    prices: _Numbers = {}
    for position, (name, is_price) in meanings.items():
        if name in (prices if is_price else capacities):
            raise sheet.error(sheet.header, f"has two columns for {name}. Keep one.")
        if is_price:
            prices[name] = numbers_in(sheet, position, decimal)
        else:
            capacities[name] = _capacities_in(sheet, position, name, decimal)
        sheet.source.readings[sheet.titles[position]] = f"the price of {name}" if is_price else f"the resource {name}"

    further = {column: numbers_in(sheet, position, decimal) for column, position in named_positions.items()}
    rows = [
        RowAmounts(_at_row(capacities, index), _at_row(prices, index), _at_row(further, index))
        for index in range(len(sheet.rows))
    ]
    return list(capacities), rows


def is_memory(resource: str) -> bool:
    """Return whether a resource's name shows that it is memory."""
    return bool(_MEMORY.search(resource))


def is_in_bytes(resource: str) -> bool:
    """Return whether a resource's name shows that it is memory or storage."""
    return bool(_IN_BYTES.search(resource))


def _find_resources(sheet: Sheet, resources: Collection[str], chosen: Mapping[str, int]) -> dict[int, _Meaning]:
    """Return the meaning of each column of amounts, by its position, and note the columns that are left out."""
    spellings = {fold(resource): resource for resource in resources}
    cpu = spellings.get("cpu", "cpu")
    sockets = [position for position in sheet.others() if _counts_sockets(sheet, position)]
    candidates = [position for position in sheet.others() if position not in sockets]

    meanings = {position: _Meaning(spellings.get(fold(name), name)) for name, position in chosen.items()}
    for position in candidates:
        meaning = _meaning_of(sheet.titles[position], spellings)
        is_overruled = not meaning.is_price and fold(meaning.resource) in map(fold, chosen)
        if _holds_amounts(sheet, position, meaning.resource in resources) and not is_overruled:
            meanings[position] = meaning

    keys = {title_key(sheet.titles[position]): position for position in candidates}
    cores = [keys[key] for key in _CPU_TITLES if key in keys and key not in spellings]
    if cores and _Meaning(cpu) not in meanings.values() and (cpu in resources or not resources):
        meanings[cores[0]] = _Meaning(cpu)
        sheet.source.note(f"read {sheet.titles[cores[0]]} as {cpu}.")
    if sockets:
        titles = listed(sheet.titles[position] for position in sockets)
        sheet.source.note(f"took {titles} to count sockets, and not cores.")

    unused = [position for position, meaning in meanings.items() if resources and meaning.resource not in resources]
    if unused:
        titles = listed(sheet.titles[position] for position in unused)
        sheet.source.note(f"no service uses {titles}, so that is no resource.")
    sheet.note_ignored(position for position in candidates if position not in meanings)
    sheet.source.readings.update({sheet.titles[position]: "left out" for position in (*sockets, *unused)})
    return {position: meanings[position] for position in sorted(meanings) if position not in unused}


def _counts_sockets(sheet: Sheet, position: int) -> bool:
    """Return whether a column of CPUs counts sockets, which its small numbers show."""
    if title_key(sheet.titles[position]) != "cpu":
        return False
    is_count = bool(re.search("#|socket", sheet.titles[position], re.IGNORECASE))
    has_cores = any("cores" in title_key(title) for title in sheet.titles)
    amounts = [number_and_unit(row.cells[position]) for row in sheet.rows]
    return 0 < max((amount[0] for amount in amounts if amount), default=0) <= _MOST_SOCKETS[is_count, has_cores]


def _meaning_of(title: str, spellings: Mapping[str, str]) -> _Meaning:
    """Return what a title stands for. If it differs from a used resource only in form, it takes that spelling."""
    name = "_".join(plain(split_remark(title)[0]).removeprefix("# ").split())
    price = _PRICE.fullmatch(name)
    if price:
        name = price[1] or price[2]
    for form in (title, name, _VENDOR.sub("", name)):
        if fold(form) in spellings:
            return _Meaning(spellings[fold(form)], price is not None)
    return _Meaning(name, price is not None)


def _holds_amounts(sheet: Sheet, position: int, is_used: bool) -> bool:
    """Return whether a column is a resource or a price: by its title, or because it has only plain numbers."""
    key = title_key(sheet.titles[position])
    if is_used or _SURELY_RESOURCES.fullmatch(key):
        return True
    if _LABELS.fullmatch(key) or key in COUNT_TITLES:
        return False
    cells = [row.cells[position] for row in sheet.rows if not is_blank(row.cells[position])]
    return bool(cells) and all(cell.casefold() == "unlimited" or _is_plain_number(cell) for cell in cells)


def _is_plain_number(cell: str) -> bool:
    """Return whether a cell is a number, and not a date, an address, a coordinate below 0 or a model such as 750xs."""
    has_no_unit = cell[-1].isdigit() or _BINARY_UNIT.fullmatch(cell[-2:]) is not None
    return looks_numeric(cell) and cell[0].isdigit() and has_no_unit and not re.search(r"\.\d{1,2}\.", cell)


def _capacities_in(sheet: Sheet, position: int, resource: str, decimal: str | None) -> list[float | None]:
    """Return a resource's amount in each row, and None for a blank. Only Kubernetes quantities are converted."""
    filled = [row for row in sheet.rows if not is_blank(row.cells[position])]
    limited = [row for row in filled if row.cells[position].casefold() not in UNLIMITED]
    written = {row.number: number_at(sheet, row, position, decimal) for row in limited}
    suffixes = {suffix for _, suffix in written.values()}
    title_unit = split_remark(sheet.titles[position])[1]

    has_binary_suffix = any(map(_BINARY_UNIT.fullmatch, suffixes))
    in_bytes = has_binary_suffix or is_in_bytes(resource)
    # 64G alone is what people type for 64 GB, so it shows no quantity.
    are_quantities = has_binary_suffix or not suffixes.isdisjoint(("m", "k", "M") if in_bytes else ("m", "k"))
    unit = title_unit or ("GiB" if in_bytes else "")
    size = _size_of(unit, in_bytes)
    if not (are_quantities and size and suffixes <= FACTORS.keys()):
        if stated := title_unit or max(suffixes, default=""):
            sheet.source.note(
                f"{resource} is in {stated}. Nothing is converted, so the services must give it in {stated} too."
            )
        return numbers_in(sheet, position, decimal, unlimited=True)

    amounts = {row.number: inf for row in filled}
    for row in limited:
        number, suffix = written[row.number]
        factor = size if title_unit and not suffix else FACTORS[suffix]
        if in_bytes and 0 < number * factor < _LEAST_BYTES:
            cell = f'the {sheet.titles[position]} "{row.cells[position][:40]}"'
            raise sheet.error(row, f"{cell} would be less than 1Mi. Give it its unit, as in 64Gi or 65536Mi.")
        amounts[row.number] = float(f"{number * factor / size:.12g}")
    if in_bytes:
        sheet.source.note(f"read {resource} in {unit}, so the services must give it in {unit} too.")
    return [amounts.get(row.number) for row in sheet.rows]


def _size_of(unit: str, in_bytes: bool) -> float | None:
    """Return the bytes, cores or pieces in one of a title's unit, or None if it is not known."""
    if in_bytes:
        return FACTORS.get(unit.removesuffix("B").removesuffix("bytes"))
    return FACTORS.get({"cores": "", "millicores": "m"}.get(unit.casefold(), unit))


def _at_row(columns: _Numbers, index: int) -> dict[str, float]:
    """Return one row's number in each column where it is not blank."""
    numbers = {name: column[index] for name, column in columns.items()}
    return {name: number for name, number in numbers.items() if number is not None}
