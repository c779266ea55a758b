"""List the words that exports use in the names of columns and metrics, and split a name into words."""

import re
import unicodedata

_INBOUND = (
    "in", "inbound", "incoming", "ingress", "input", "rx", "recv", "receive", "received", "download", "downstream",
    "eingehend",
)  # fmt: skip
_OUTBOUND = (
    "out", "outbound", "outgoing", "egress", "output", "tx", "sent", "send", "transmit", "transmitted", "upload",
    "upstream", "ausgehend",
)  # fmt: skip
DIRECTIONS = dict.fromkeys(_INBOUND, "in") | dict.fromkeys(_OUTBOUND, "out")

MEANS = frozenset(("avg", "average", "mean"))
MINIMA = frozenset(("min", "minimum"))
EXTREMES = MINIMA | {"max", "maximum", "peak", "stddev", "std", "percentile", "p95", "p99", "95th"}
TOTALS = frozenset(("total", "totals", "sum", "summe", "gesamt", "combined", "both"))
DATA = frozenset(("bytes", "byte", "octets", "bits", "kbytes", "mbytes", "gbytes", "ibyt", "obyt"))
# Words that say nothing of whose traffic it is.
FILLERS = frozenset((
    "traffic", "value", "rate", "throughput", "bandwidth", "speed", "volume", "raw", "if", "hc", "net", "network",
    "data", "per", "of", "and", "bit",
))  # fmt: skip
SIZES = frozenset(("kb", "mb", "gb", "kib", "mib", "gib"))
PLAIN_WORDS = frozenset((*DIRECTIONS, *MEANS, *EXTREMES, *TOTALS, *DATA, *FILLERS))

ERRORS = frozenset((
    "error", "errors", "err", "errs", "discard", "discards", "discarded", "drop", "drops", "dropped", "crc",
    "collisions", "retransmits", "fehler",
))  # fmt: skip
SHARES = frozenset(("percent", "percentage", "pct", "util", "utilization", "utilisation", "auslastung", "ratio"))
SPEEDS = frozenset(("speed", "capacity", "bandwidth", "bw", "limit", "commit", "cir", "threshold", "percentile"))
IDENTIFIERS = frozenset(("id", "index", "idx", "number", "port", "vlan", "asn"))
# The last word of a column that identifies or classifies, and measures nothing.
KEYS = IDENTIFIERS | {"type", "status", "state", "code", "mtu"}
# Whole names of columns that describe the export.
BOOKKEEPING = frozenset((
    "num", "count", "samples", "samplecount", "interval", "duration", "period", "step", "seconds", "weight", "archive",
    "table", "coverage", "downtime", "uptime", "sysuptime", "availability", "year", "month", "week", "weekday", "day",
    "hour", "minute", "lat", "lon", "latitude", "longitude",
))  # fmt: skip
STORAGE = frozenset(("disk", "memory", "mem"))  # These have bytes too.
OTHER_MEASURES = STORAGE | frozenset((
    "packets", "packet", "pkts", "pkt", "ipkt", "opkt", "pps", "fps", "bpp", "frames", "flows", "sessions",
    "connections", "users", "clients", "requests", "count", "cpu", "temperature", "temp",
    "latency", "delay", "rtt", "jitter", "loss", "ping", "ms", "db", "dbm", "uptime",
))  # fmt: skip

# What a key belongs to, as in NodeID and ifOperStatus.
OWNERS = frozenset((
    "node", "host", "item", "interface", "if", "device", "port", "sensor", "link", "site", "object", "flow", "record",
    "row", "oper", "admin", "src", "dst", "source", "destination", "vlan", "high", "ucast",
))  # fmt: skip

_KNOWN = PLAIN_WORDS | ERRORS | SHARES | SPEEDS | KEYS | OTHER_MEASURES | OWNERS
_KNOWN_WORD = re.compile("|".join(sorted(_KNOWN, key=len, reverse=True)))
_BETWEEN_WORDS = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_PAIR = re.compile(r"[^\s>]+>\S+")


def words_of(name: str) -> list[str]:
    """Split a name into words in lower case. A pair of nodes is one word, and glued words part only if all are known.

    >>> words_of("ifHCInOctets"), words_of("NODEID Madrid"), words_of("Max>Total errors")
    (['if', 'hc', 'in', 'octets'], ['node', 'id', 'madrid'], ['max>total', 'errors'])
    """
    name = unicodedata.normalize("NFKC", name[:500])
    words = [pair.casefold() for pair in _PAIR.findall(name)]
    for word in _BETWEEN_WORDS.split(_PAIR.sub(" ", name)):
        folded = word.casefold()
        pieces = _KNOWN_WORD.findall(folded)
        if "".join(pieces) == folded:
            words += pieces
        else:
            words.append(folded)
    return words
