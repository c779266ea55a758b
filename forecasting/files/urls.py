"""The one place where a URL is cleaned of what may be a secret, before it is shown or stored."""

import re
from collections.abc import Iterable
from urllib.parse import quote, quote_plus, unquote, unquote_plus

HIDDEN = "***"

_SCHEME = re.compile(r"\s*[A-Za-z][A-Za-z0-9+]*://")
# A token in a path looks like any other word, so only these are shown: what servers put there, and a tenant's number.
_PUBLIC_SEGMENT = re.compile(
    r"|\*\*\*|\d{1,4}|v\d|api|query|query_range|graph|select|prom|prometheus|thanos|mimir|cortex|metrics|mlflow|login"
)
_SHORT_SECRET = 5  # characters


def without_secrets(url: str) -> str:
    """Return a URL without its user, password and parameters, so that it can be shown or stored.

    Args:
        url: Any text that a user gave as a URL. It need not be valid.

    Returns:
        The scheme, host, port and path. A part that might be a secret is replaced by `***`.

    >>> without_secrets("https://ann:s3/cret@example.net:9090/k3y/prom?token=abc")
    'https://example.net:9090/***/prom'
    """
    scheme, login, host, path, _ = _parts(url)
    if re.search(r"[?#].*=", login):
        return scheme + HIDDEN  # The @ may be that of a password, or be within a parameter.

    host = re.sub(r":(?!\d*$)[^\]]*$", f":{HIDDEN}", host)  # What is no port may be a password.
    private = _private_segments(host, path)
    return scheme + host + "/".join(HIDDEN if segment in private else segment for segment in path.split("/"))


def without_login(url: str) -> str:
    """Return a URL without its user, password and parameters, but with its whole path. It is not fit to be shown."""
    scheme, _, host, path, _ = _parts(url)
    return scheme + host + path


def scrubbed(text: str, url: str, further: Iterable[str] = ()) -> str:
    """Return a text with `***` for each secret, since a server or a library may quote a request in its message.

    >>> scrubbed("No /k3y-1/api for ann:pa%24s", "https://ann:pa$s@example.net/k3y-1")
    'No /***/api for ann:***'

    Args:
        text: The message.
        url: The URL whose secrets are to be hidden.
        further: Secrets that are not in the URL.
    """
    spellings = set()
    for secret in filter(None, (*_secrets_in(url), *further)):
        for meant in (secret, unquote(secret), unquote_plus(secret)):
            spellings |= {meant, quote(meant), quote(meant, safe=""), quote(meant, safe="%:"), quote_plus(meant)}

    for spelling in sorted(spellings, key=len, reverse=True):
        pattern = re.escape(spelling)
        if len(spelling) <= _SHORT_SECRET:
            # The 1 of "?dedup=1" is also a part of many harmless words and numbers.
            pattern = rf"(?<!\w){pattern}(?!\w)"
        text = re.sub(pattern, HIDDEN, text)
    return text


def _secrets_in(url: str) -> list[str]:
    """Return a URL's password, its parameters' values and its path's unknown words, as they are written."""
    _, login, host, path, query = _parts(url)
    user, _, password = login.partition(":")
    secrets = [password or user, *_private_segments(host, path)]  # A user without a password is a token.
    for parameter in re.split("[&#]", query):
        key, _, value = parameter.partition("=")
        secrets.append(value or key)
    return secrets


def _parts(url: str) -> tuple[str, str, str, str, str]:
    """Split any text into a scheme, a login, a host, a path and a query. The login ends at the last @."""
    opening = _SCHEME.match(url)
    scheme = opening[0] if opening else ""
    rest = url[len(scheme) :].rstrip()
    login = ""
    if not _is_file(scheme, rest):
        login, _, rest = rest.rpartition("@")
    address, query = re.split(r"[?#]|$", rest, maxsplit=1)
    host, slash, path = address.partition("/")
    return scheme, login, host, slash + path, query


def _is_file(scheme: str, rest: str) -> bool:
    """Return whether a URL names a file, as sqlite:///mlflow.db does."""
    return rest.startswith("/") and scheme.strip().lower().startswith(("sqlite", "file"))


def _private_segments(host: str, path: str) -> list[str]:
    """Return the words of a path on a server that may be secrets. The path of a file, which has no host, has none."""
    return [segment for segment in path.split("/") if host and not _PUBLIC_SEGMENT.fullmatch(segment)]
