"""Steps that a user has turned down for a time, read from the words in which the change list names them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import AwareDatetime

from placement.errors import PlacementError, require_known
from placement.limiting.limits import ForbiddenSteps, net_steps
from placement.model.actions import Verb
from placement.model.documents import read_document, write_document
from placement.model.plan import Plan
from placement.model.problem import Problem
from placement.planning.current.route_table import position_labels

_KEY = "turn_down"
_DEFAULT_TIME = timedelta(days=7)
_TIMED = re.compile(
    r"(?P<step>.+) (?:until (?P<end>\d.*)|for (?P<count>\d+(?:\.\d+)?) ?(?P<unit>[a-z]*))", re.IGNORECASE
)
_HOURS_IN = {"hour": 1, "day": 24, "week": 168}
_EXAMPLE = '"stop fw of web on bern-1 for 7d" or "reroute a>b until 2030-01-31 06:00"'


@dataclass(frozen=True)
class _EndsFile:
    ends: Mapping[str, AwareDatetime]


@dataclass(frozen=True, slots=True)
class TurnedDown:
    """The steps that are turned down at one planning time.

    Attributes:
        forbidden: Those in force, to pass to `recommend`.
        ends: When each entry lapses. Pass it to the next run, so that a duration does not begin again.
        notices: What is in force, what has lapsed, and what matches nothing.
    """

    forbidden: tuple[ForbiddenSteps, ...]
    ends: Mapping[str, datetime]
    notices: tuple[str, ...]

    def save(self, path: str | Path) -> None:
        """Write the `ends` to the JSON file `path`."""
        write_document(Path(path), _EndsFile(self.ends))

    @staticmethod
    def read_ends(path: str | Path) -> Mapping[str, datetime]:
        """Read the `ends` that `save` wrote to `path`."""
        return read_document(Path(path), _EndsFile).ends


def turn_down(
    entries: Iterable[str],
    problem: Problem,
    current: Plan | None,
    now: datetime,
    earlier: Mapping[str, datetime] | None = None,
) -> TurnedDown:
    """Work out which steps are turned down now.

    Args:
        entries: Each is a step's name in the change list, and then "for 3d" or "until 2030-01-31 06:00". With neither,
            it holds for a week.
        problem: Has the functions, services, servers and demands that they name.
        current: What runs now.
        now: When the plan begins. A time without a zone is in the zone of this one, or else in UTC.
        earlier: The `ends` of the last run. They hold until they lapse, or an entry gives their step another time.

    Raises:
        PlacementError: If an entry cannot be read, or names something that does not exist.
    """
    now = now if now.tzinfo else now.replace(tzinfo=UTC)
    earlier = earlier or {}
    given = {entry: earlier.get(entry) or _end_of(entry, now) for entry in map(str.strip, entries)}
    restated = set(map(_step_of, given))
    ends = {entry: end for entry, end in earlier.items() if _step_of(entry) not in restated} | given

    forbidden = []
    notices = []
    for entry, end in ends.items():
        step = _step_of(entry)
        until = f"{end.astimezone(now.tzinfo):%Y-%m-%d %H:%M}"
        if end <= now:
            notices.append(f'"{step}" was turned down until {until}. That has lapsed, so it may be proposed ({_KEY}).')
            continue
        try:
            pattern = _read_step(step, problem)
        except PlacementError as error:
            if entry in given:
                raise
            notices.append(f"{error} That entry is from an earlier run, and has no effect.")
            continue
        forbidden.append(pattern)
        remark = _why_idle(pattern, problem, current or Plan())
        notices.append(f'"{step}" is turned down until {until}{remark} ({_KEY}).')

    kept = {entry: end for entry, end in ends.items() if end > now or entry in given}
    return TurnedDown(tuple(forbidden), kept, tuple(notices))


def _step_of(entry: str) -> str:
    """Return an entry without its time."""
    timed = _TIMED.fullmatch(entry)
    return timed["step"] if timed else entry


def _end_of(entry: str, now: datetime) -> datetime:
    """Return when an entry that is first seen now lapses."""
    timed = _TIMED.fullmatch(entry)
    if timed is None:
        return now + _DEFAULT_TIME
    try:
        if timed["end"]:
            end = datetime.fromisoformat(timed["end"])
            return end.replace(tzinfo=end.tzinfo or now.tzinfo).astimezone(UTC)
        hours = {spelling: size for unit, size in _HOURS_IN.items() for spelling in (unit[0], unit, f"{unit}s")}
        return now + timedelta(hours=float(timed["count"]) * hours[timed["unit"].lower()])
    except (ValueError, KeyError, OverflowError):
        raise PlacementError(
            f'{_KEY} has "{entry}", whose time cannot be read. Write for 12h, for 3d, for 2w or until 2030-01-31 06:00.'
        ) from None


def _read_step(step: str, problem: Problem) -> ForbiddenSteps:
    """Turn a step's name into the pattern that forbids it. A move is forbidden where it arrives, if that is named."""
    claim = f'{_KEY} has "{step}", with the'
    verb, _, rest = step.partition(" ")
    verb = verb.lower()
    if verb == "reroute":
        require_known(rest, problem.demand, f"{claim} demand")
        return ForbiddenSteps(_KEY, step, Verb.REROUTE, demand=rest)

    servers = _any_of(problem.network.server)
    on_server = f"(?: on (?P<server>{servers}))?"
    between_servers = f"(?: from (?P<source>{servers}))?(?: to (?P<server>{servers}))?"
    places = {"start": on_server, "stop": on_server, "migrate": between_servers, "move": between_servers}
    subject = f"(?P<function>{_any_of(problem.function)})(?: of (?P<service>{_any_of(problem.service)}))?"
    found = re.fullmatch(subject + places[verb], rest) if verb in places else None
    if found is None:
        raise PlacementError(f'{_KEY} has "{step}", which is no step. Copy a name from actions.csv, as in {_EXAMPLE}.')

    source = found.groupdict().get("source")
    for server in filter(None, (source, found["server"])):
        require_known(server, problem.network.server, f"{claim} server")
    function, service, position = _read_subject(found["function"], found["service"], problem, claim)

    server = found["server"] or source
    if verb in ("start", "stop"):
        effect = Verb(verb)
    elif server is None:
        effect = Verb.MIGRATE
    else:
        effect = Verb.START if found["server"] else Verb.STOP
    return ForbiddenSteps(_KEY, step, effect, function, service, position, server)


def _any_of(names: Iterable[str]) -> str:
    """Return a pattern for any name that prefers the known ones, since those may contain words such as "on"."""
    return "|".join([*map(re.escape, sorted(names, key=len, reverse=True)), ".+?"])


def _read_subject(label: str, service: str | None, problem: Problem, claim: str) -> tuple[str, str | None, int | None]:
    """Return the function, service and position that words such as "fw#2 of web" name. A pool has no service."""
    if service is None:
        require_known(label, problem.function, f"{claim} function")
        return label, None, None

    require_known(service, problem.service, f"{claim} service")
    labels = position_labels(problem.service[service])
    require_known(label, labels, f"{claim} function of {service}")
    position = labels.index(label)
    function = problem.service[service].chain[position]
    return (function, None, None) if function in problem.pools else (function, service, position)


def _why_idle(pattern: ForbiddenSteps, problem: Problem, current: Plan) -> str:
    """Return a remark if no change list from the current plan could have this step, and else an empty string."""
    if pattern.server is None:
        return ""
    stops = net_steps(problem, current, Plan())
    runs = any(map(replace(pattern, verb=Verb.STOP).matches, stops))
    if pattern.verb is Verb.STOP and not runs:
        return ", but no such instance runs there"
    if pattern.verb is Verb.START and runs and pattern.service:
        return ", but that instance runs there already"
    return ""
