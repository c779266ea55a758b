"""Send range queries over HTTP, within limits of time and size, and retry those that fail for a passing reason."""

import gzip
import json
import logging
import re
import ssl
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlencode, urljoin, urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, Retry
from urllib3.exceptions import HTTPError, InvalidHeader, MaxRetryError

from forecasting.errors import ForecastError, TooLarge
from forecasting.files import limits
from forecasting.files.content import unpack_gzip
from forecasting.files.urls import without_secrets
from forecasting.traces.prometheus.access import TOKEN_VARIABLE, Access

FIRST_PAUSE = 1.0  # seconds; it doubles with each retry
_LONGEST_PAUSE = 60  # seconds
_LONGEST_URL = 4000  # characters; a longer query goes in the body
_MOST_REDIRECTS = 5
_BLOCK = 2**20  # bytes
_GZIP_MAGIC = b"\x1f\x8b"
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "gzip", "User-Agent": "vnfcast"}
_LOGGERS_OF_URLS = ("urllib3.connectionpool", "urllib3.connection", "urllib3.response")
# What Prometheus, VictoriaMetrics, Mimir, Cortex and Thanos say of a query that a shorter range may cure.
TOO_LARGE = re.compile(
    r"too many (samples|points)|maximum resolution|maxSamplesPer|maxPointsPer|time range exceeds|not enough memory|"
    r"(exceed|hit).* max(imum)? number of (chunk|samples)|chunks size limit|estimated (number of chunks|amount of mem)|"
    r"exceeded (chunks|samples|bytes) limit|limit \d+ violated|reducing the time range|message larger than max"
)
_TOO_SLOW = re.compile(r"query timed out|timeout exceeded|deadline exceeded|DeadlineExceeded|maxQueryDuration")
_GATEWAY_TIMEOUT = 504


class AnswerBody(NamedTuple):
    """The JSON that a server answered, as text and in gzip."""

    text: bytes
    gzipped: bytes


class _TransientError(ForecastError):
    """A failure that may be gone at the next try. The server's response, if any, may say how long to wait."""

    def __init__(self, message: str, response: BaseHTTPResponse | None = None) -> None:
        super().__init__(message)
        self.response = response


class _TimedOutError(_TransientError):
    """A query that the server took in, but did not finish in time."""


class _Backoff(Retry):
    """A retry policy that pauses before the first retry too, and for longer if the server asks."""

    def get_backoff_time(self) -> float:
        """Return the seconds to wait after the failures so far."""
        return min(FIRST_PAUSE * 2 ** (len(self.history) - 1), _LONGEST_PAUSE)

    def get_retry_after(self, response: BaseHTTPResponse) -> float | None:
        """Return the seconds that the server asks for, but at least the backoff. Ignore a malformed header."""
        with suppress(InvalidHeader):
            return max(super().get_retry_after(response) or 0, self.get_backoff_time())
        return None


class _Transport(HTTPAdapter):
    """An adapter that trusts only `ca_file`, or without one the system's certificates, in place of certifi's."""

    def __init__(self, ca_file: str | Path | None) -> None:
        super().__init__()
        try:
            self._tls = ssl.create_default_context(cafile=Path(ca_file).expanduser() if ca_file else None)
        except OSError:
            raise ForecastError(f"data.ca_file: {ca_file} is not a file of PEM certificates. Check the path.") from None

    def build_connection_pool_key_attributes(self, *arguments: Any, **keywords: Any) -> Any:
        """Make every connection verify the server with our TLS context."""
        host, pool = super().build_connection_pool_key_attributes(*arguments, **keywords)
        return host, {**pool, "ssl_context": self._tls}

    def cert_verify(self, *arguments: Any, **keywords: Any) -> None:
        """Leave the TLS context as it is. The base class would add certifi's certificates to it."""


class Client:
    """A connection to one server, for use in a `with` block.

    It sends through an adapter and not a `requests.Session`. A session would take credentials from ~/.netrc, read a
    redirect's body without a limit, and carry the tenant's header to other hosts.

    Args:
        access: The server's address and credentials.
        ca_file: The certificates to trust, in PEM. None trusts the system's.
        timeout: Seconds for each request.
        retries: How often to repeat a request that fails for a passing reason.
    """

    def __init__(self, access: Access, ca_file: str | Path | None, timeout: float, retries: int) -> None:
        self.access = access
        self.timeout = timeout
        self.retries = retries
        self._transport = _Transport(ca_file)
        self._proxies = _proxies_for(access)

    def __enter__(self) -> Self:
        for name in _LOGGERS_OF_URLS:
            logging.getLogger(name).addFilter(self._shows_no_secret)
        return self

    def __exit__(self, *_: object) -> None:
        self._transport.close()
        for name in _LOGGERS_OF_URLS:
            logging.getLogger(name).removeFilter(self._shows_no_secret)

    def query_range(self, query: str, start: int, end: int, step: int) -> AnswerBody:
        """Return the answer to a range query. Times are in seconds, and both ends count.

        Raises:
            TooLarge: If the server refuses the range as too large, or needs too long for a range that can be cut.
        """
        # Without nocache, VictoriaMetrics may move the times. The others ignore it.
        fields = {"query": query, "start": start, "end": end, "step": step, "nocache": 1}

        # The adapter could apply the policy, but it never sees the body. That may break off, or say that a query
        # with status 500 is too large, which no retry cures.
        retry = _Backoff(total=self.retries, retry_after_max=_LONGEST_PAUSE)
        while True:
            try:
                return self._answer_in(*self._follow_redirects(fields))
            except _TransientError as error:
                if isinstance(error, _TimedOutError) and start < end:
                    raise TooLarge(str(error)) from None
                try:
                    retry = retry.increment(error=error)
                except MaxRetryError:
                    tries = f" (Tried {self.retries + 1} times.)" if self.retries else ""
                    raise ForecastError(f"{error}{tries}") from None
                retry.sleep(error.response)

    def _shows_no_secret(self, record: logging.LogRecord) -> bool:
        """Return whether a line of urllib3's log may pass. It quotes URLs, whose parameters may be secrets."""
        message = record.getMessage()
        return self.access.scrub(message) == message

    def _follow_redirects(self, fields: dict[str, Any]) -> tuple[requests.Response, bytes]:
        """Return the final response and its body, following only redirects that stay on the server."""
        parameters = list(self.access.parameters)
        form = None
        if len(urlencode(fields)) > _LONGEST_URL:
            form = fields
        else:
            parameters += fields.items()
        url = f"{self.access.address}/api/v1/query_range?{urlencode(parameters)}"

        for _ in range(_MOST_REDIRECTS):
            response, body = self._send(url, form)
            if response.status_code not in requests.models.REDIRECT_STATI:
                return response, body
            target = response.headers.get("Location", "")
            if not _stays_on_server(url, target):
                shown = self.access.scrub(without_secrets(target))[:200]
                raise ForecastError(
                    f"redirects to {shown}, which is not followed. If that is the server, give it as data.url."
                )
            url = urljoin(url, target)
        raise ForecastError("redirects in a circle. Check data.url, and whether it needs a login.")

    def _send(self, url: str, form: dict[str, Any] | None) -> tuple[requests.Response, bytes]:
        """Send one request, and return the response and its body, still compressed."""
        request = requests.Request("POST" if form else "GET", url, _HEADERS | dict(self.access.headers), data=form)
        deadline = time.monotonic() + self.timeout
        try:
            response = self._transport.send(request.prepare(), stream=True, timeout=self.timeout, proxies=self._proxies)
            with response:
                return response, _read_body(response, deadline)
        except ForecastError:
            raise
        except requests.ConnectTimeout:
            raise _TransientError(f"cannot be reached in {self.timeout:g} s. Check data.url.") from None
        except (OSError, HTTPError, ValueError) as error:
            raise self._explain(_root_cause(error)) from None

    def _explain(self, cause: BaseException) -> ForecastError:
        """Return the user's error for a failed connection. The library's message may quote the URL, so it is unused."""
        if isinstance(cause, ssl.SSLCertVerificationError):
            return ForecastError(
                f"its certificate is not trusted ({cause.verify_message}). For a private CA, set data.ca_file."
            )
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError):
            return ForecastError(f"does not speak TLS as expected ({cause.reason}). Check data.url's https and port.")
        if isinstance(cause, TimeoutError):
            return _TimedOutError(f"did not answer in {self.timeout:g} s. Raise data.timeout, or use a lighter query.")
        reason = getattr(cause, "strerror", None) or "the answer broke off, or is not HTTP"
        return _TransientError(f"cannot be reached ({reason}). Check data.url, and that the server runs.")

    def _answer_in(self, response: requests.Response, body: bytes) -> AnswerBody:
        """Return the JSON of a successful response, and raise the fitting error for any other."""
        is_gzipped = body.startswith(_GZIP_MAGIC)
        text = unpack_gzip(body) if is_gzipped else body
        status = response.status_code
        if status == 200 and text.lstrip()[:1] == b"{":
            return AnswerBody(text, body if is_gzipped else gzip.compress(text, 1, mtime=0))

        message = _server_message(text)
        cause = f"HTTP {status}: {self.access.scrub(message)[:400]}" if message else f"HTTP {status}"
        if status in (401, 403):
            raise ForecastError(
                f"refuses access ({cause}). Check the token ({TOKEN_VARIABLE} or data.token_file), or the user and "
                "password, and data.tenant."
            )
        if TOO_LARGE.search(message):
            raise TooLarge(f"refuses even one step as too large ({cause}). Ask for fewer series.")
        if status == _GATEWAY_TIMEOUT or (status != 429 and _TOO_SLOW.search(message)):
            raise _TimedOutError(f"needs too long ({cause}). Try again later, or use a lighter query.", response.raw)
        if status == 429 or status >= 500:
            raise _TransientError(
                f"is busy or failing ({cause}). Try again later, or use a lighter query.", response.raw
            )
        if status in (400, 422):
            raise ForecastError(f"refuses the query ({cause}). Correct data.query.")
        raise ForecastError(f"does not answer as Prometheus does ({cause}). Give the address that /api/v1 lies under.")


def _proxies_for(access: Access) -> dict[str, str]:
    """Return the environment's proxies for HTTP and HTTPS. A loopback address never uses one."""
    if access.is_loopback:
        return {}
    proxies = requests.utils.get_environ_proxies(access.address)
    return {scheme: proxies[scheme] for scheme in ("http", "https") if scheme in proxies}


def _read_body(response: requests.Response, deadline: float) -> bytes:
    """Return the body as it was sent, unless it grows too large or is still arriving at the deadline."""
    blocks = []
    size = 0
    while block := response.raw.read1(_BLOCK, decode_content=False):
        blocks.append(block)
        size += len(block)
        limits.require_size(size, limits.MAX_DOCUMENT_BYTES)
        if time.monotonic() > deadline:
            raise TimeoutError
    return b"".join(blocks)


def _root_cause(error: BaseException) -> BaseException:
    """Return the socket's or TLS's own error, which requests and urllib3 wrap in theirs."""
    if isinstance(error, requests.RequestException | HTTPError):
        for inner in (error.__cause__, *error.args):
            if isinstance(inner, BaseException):
                return _root_cause(inner)
    return error


def _server_message(text: bytes) -> str:
    """Return the server's error message on one line, or "" for a web page."""
    message = text[: 2**16].decode(errors="replace")
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        message = str(json.loads(message)["error"])
    if message.lstrip().startswith("<"):
        return ""
    return re.sub(r"[\s\x00-\x1f\x7f]+", " ", message).strip()


def _stays_on_server(url: str, target: str) -> bool:
    """Return whether a redirect keeps the host, port and scheme, or only goes from HTTP to HTTPS there."""
    try:
        old = urlsplit(url)
        new = urlsplit(urljoin(url, target))
        is_upgrade = (old.scheme, old.port, new.scheme, new.port) == ("http", None, "https", None)
    except ValueError:
        return False
    return new.netloc == old.netloc and (new.scheme == old.scheme or is_upgrade)
