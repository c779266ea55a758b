"""Telling from an inventory's columns of status which of its rows are in service."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from forecasting.files.decimals import is_blank
from forecasting.files.names import fold
from forecasting.files.rows import Row
from forecasting.files.sheet import Sheet, title_key
from forecasting.files.wording import counted, listed

# Each vocabulary says whether a word, without case or punctuation, means in service.
_Vocabulary = Mapping[str, bool]

_IN_SERVICE = (
    "active", "connected", "up", "online", "enabled", "running", "live", "inservice", "ok", "ready", "available",
    "production", "inproduction", "prod", "operational", "inuse", "healthy", "normal", "deployed", "installed",
    "provisioned", "on", "poweredon", "poweron", "responding", "reachable", "schedulable", "green", "yellow",
    "yes", "true",
)  # fmt: skip
_NOT_IN_SERVICE = (
    "planned", "provisioning", "staged", "inventory", "ordered", "offline", "failed", "down", "disabled", "paused",
    "deprovisioning", "decommissioning", "decommissioned", "retired", "disconnected", "off", "poweredoff", "poweroff",
    "shutdown", "shutoff", "stopped", "error", "broken", "dead", "faulty", "outofservice", "maintenance", "inactive",
    "inmaintenance", "maintenancemode", "schedulingdisabled", "cordoned", "drained", "no", "false",
)  # fmt: skip
_WORDS = {
    **dict.fromkeys(_IN_SERVICE, True),
    **dict.fromkeys(_NOT_IN_SERVICE, False),
    **{negation + word: False for negation in ("not", "non", "un") for word in _IN_SERVICE},
}
_FLAGS = {**dict.fromkeys(("true", "yes", "y", "x", "1"), True), **dict.fromkeys(("false", "no", "n", "0"), False)}
_OPPOSITE_FLAGS = {word: not meaning for word, meaning in _FLAGS.items()}

_STATUS_TITLE = re.compile(
    r"(oper(ational)?|admin|connection|power|provision(ing)?|lifecycle|install|config|overall|health|node|host|server|"
    r"device|service)?(status|state)"
)
_IN_SERVICE_TITLE = re.compile(r"(is)?(ready|enabled|active|online|inservice|schedulable|health)")
_NOT_IN_SERVICE_TITLE = re.compile(
    r"(is|in)?((maintenance|quarantine)(mode)?|unschedulable|cordoned|disabled|offline|forceddown|decommissioned)"
)
TAINT = "taint:"  # before a key of Kubernetes, which keeps pods off a node


class Statuses(NamedTuple):
    """A table's rows, divided by their status.

    Attributes:
        sheet: With the rows that are in service, or are not known not to be.
        left_out: The rows that are not in service.
        unknown: Each word whose meaning is not known, with the first row of `sheet` that has it.
        is_uniform: Whether all rows have the same statuses, which then set none of them apart.
    """

    sheet: Sheet
    left_out: tuple[Row, ...]
    unknown: dict[str, Row]
    is_uniform: bool


def in_service(sheet: Sheet, noun: str) -> Sheet:
    """Leave out the rows whose status says that they are not in service, and note the words that are not known.

    `noun` is what a row stands for, such as "link".
    """
    statuses = divide_by_status(sheet, noun)
    note_unknown(statuses)
    return statuses.sheet


def note_unknown(statuses: Statuses) -> None:
    """Tell the user of the words that were taken to mean in service."""
    if statuses.unknown:
        statuses.sheet.source.note(f"took the status {listed(statuses.unknown)} to mean in service.")


def divide_by_status(
    sheet: Sheet, noun: str, accepted: Collection[str] = (), remedy: str = "Give those in service, or drop the column."
) -> Statuses:
    """Divide the rows by all the columns that tell a status. One word that says "not in service" decides.

    Args:
        sheet: The table. If its reader knows a column `status`, only that one counts.
        noun: What a row stands for, such as "link".
        accepted: Words that the user says mean in service.
        remedy: What to do if no row is in service.
    """
    vocabularies = _status_columns(sheet)
    overruled = set(map(fold, accepted))
    kept = []
    left_out = []
    causes: dict[str, None] = {}
    unknown: dict[str, Row] = {}
    for row in sheet.rows:
        meanings = _meanings(sheet, row, vocabularies)
        against = [word for word, meaning in meanings.items() if meaning is False and fold(word) not in overruled]
        if against:
            left_out.append(row)
            causes |= dict.fromkeys(against)
            continue
        kept.append(row)
        for word, meaning in meanings.items():
            if meaning is None and fold(word) not in overruled:
                unknown.setdefault(word, row)

    source = sheet.source
    if left_out and not kept:
        raise source.error(None, f"every {noun} has the status {listed(causes)}. {remedy}")
    if left_out:
        source.note(f"left out {counted(len(left_out), noun)} with the status {listed(causes)}.")
    source.readings.update({sheet.titles[position]: "whether it is in service" for position in vocabularies})

    columns = {**sheet.columns, **{f"status {position}": position for position in vocabularies}}
    distinct = {tuple(fold(row.cells[position]) for position in vocabularies) for row in sheet.rows}
    return Statuses(replace(sheet, rows=tuple(kept), columns=columns), tuple(left_out), unknown, len(distinct) == 1)


def _status_columns(sheet: Sheet) -> dict[int, _Vocabulary]:
    """Return the position of each column that tells a status, and the vocabulary in which it does."""
    if "status" in sheet.columns:
        position = sheet.columns["status"]
        return {position: _vocabulary_of(sheet, position) or _WORDS}
    vocabularies = {position: _vocabulary_of(sheet, position) for position in sheet.others()}
    return {position: vocabulary for position, vocabulary in vocabularies.items() if vocabulary}


def _vocabulary_of(sheet: Sheet, position: int) -> _Vocabulary | None:
    """Return the vocabulary of a column, or None if its title or its cells show that it tells no status."""
    key = title_key(sheet.titles[position])
    words = {fold(word) for row in sheet.rows for word in _words_in(row.cells[position])}
    has_flags = not words.isdisjoint(_FLAGS)
    if _IN_SERVICE_TITLE.fullmatch(key) and has_flags:
        return _FLAGS
    if _NOT_IN_SERVICE_TITLE.fullmatch(key) and has_flags:
        return _OPPOSITE_FLAGS
    if _IN_SERVICE_TITLE.fullmatch(key) and not words.isdisjoint(_WORDS):
        return _WORDS

    # The state of an address may be OK or ON.
    is_address = key == "state" and (words.isdisjoint(_WORDS) or all(len(word) == 2 for word in words))
    return _WORDS if _STATUS_TITLE.fullmatch(key) and not is_address else None


def _meanings(sheet: Sheet, row: Row, vocabularies: Mapping[int, _Vocabulary]) -> dict[str, bool | None]:
    """Return whether each of a row's words means in service, or None if that is not known. A flag gets its title."""
    meanings = {}
    for position, vocabulary in vocabularies.items():
        for word in _words_in(row.cells[position]):
            shown = word if vocabulary is _WORDS else f"{sheet.titles[position]}={word}"
            meanings[shown] = False if word.startswith(TAINT) else vocabulary.get(fold(word))
    return meanings


def _words_in(cell: str) -> list[str]:
    """Return the statuses in one cell, such as the two of "Ready,SchedulingDisabled"."""
    words = [word.strip() for word in re.split(r"[,;|]", cell)]
    return [word for word in words if not is_blank(word)]
