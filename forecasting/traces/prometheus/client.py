"""Range queries over HTTP, with a time limit and retries."""

import gzip
import http.client
import ipaddress
import json
import re
import ssl
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode, urljoin, urlsplit

from forecasting.errors import ForecastError, TooLarge
from forecasting.files import limits
from forecasting.files.content import unpacked
from forecasting.traces.prometheus.access import TOKEN_VARIABLE, Access, without_secrets

FIRST_PAUSE = 1.0  # seconds; it doubles with each retry
_LONGEST_PAUSE = 60.0
_LONGEST_URL = 4000  # A longer query goes in the body.
_REDIRECTS = 5
_TOO_LARGE = re.compile(
    r"too many (samples|points)|maximum resolution|maxSamplesPer|maxPointsPer|(exceed|hit).* max(imum)? number of "
    r"(chunks|samples)|time range exceeds|not enough memory"
)


class _Passing(ForecastError):
    """A fault that may be gone at the next try."""

    pause = 0.0  # seconds, if the server asks for some


class _Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


class Client:
    def __init__(self, access: Access, ca_file: str | Path | None, timeout: float, retries: int) -> None:
        self.access = access
        self.timeout = timeout
        self.retries = retries
        try:
            context = ssl.create_default_context(cafile=Path(ca_file).expanduser() if ca_file else None)
        except OSError:
            raise ForecastError(f"data.ca_file: {ca_file} is not a file of PEM certificates. Check the path.") from None
        # urllib's usual opener would follow a redirect to any host, with all the headers.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.UnknownHandler())
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=context))
        if not is_loopback(access.address):
            self._opener.add_handler(urllib.request.ProxyHandler())

    def query_range(self, query: str, start: int, end: int, step: int) -> tuple[bytes, bytes]:
        """The answer's text, and the same in gzip. Times are in seconds, and both ends count."""
        # Without nocache, VictoriaMetrics may move the times. The others ignore it.
        fields = {"query": query, "start": start, "end": end, "step": step, "nocache": 1}
        for attempt in range(self.retries + 1):
            try:
                return self._answer(self._followed(urlencode(fields)))
            except _Passing as fault:
                cause = str(fault)
                if attempt < self.retries:
                    time.sleep(min(max(fault.pause, FIRST_PAUSE * 2**attempt), _LONGEST_PAUSE))
        raise ForecastError(f"{cause} (Tried {self.retries + 1} times.)" if self.retries else cause)

    def _followed(self, fields: str) -> _Reply:
        """Through redirects, as long as they stay on the server."""
        own = urlencode(self.access.parameters)
        body = fields.encode() if len(fields) > _LONGEST_URL else None
        url = f"{self.access.address}/api/v1/query_range?" + "&".join(filter(None, [own, "" if body else fields]))
        for _ in range(_REDIRECTS):
            reply = self._send(url, body)
            if reply.status not in (301, 302, 303, 307, 308):
                return reply
            target = reply.headers.get("Location", "")
            if not _stays(url, target):
                shown = self.access.scrubbed(without_secrets(target))[:200]
                raise ForecastError(
                    f"redirects to {shown}, which is not followed. If that is the server, give it as data.url."
                )
            url = urljoin(url, target)
        raise ForecastError("redirects in a circle. Check data.url, and whether it needs a login.")

    def _send(self, url: str, body: bytes | None) -> _Reply:
        headers = {"Accept": "application/json", "Accept-Encoding": "gzip", "User-Agent": "vnfcast"}
        deadline = time.monotonic() + self.timeout
        blocks = []
        size = 0
        try:
            request = urllib.request.Request(url, body, headers | dict(self.access.headers))
            with self._opener.open(request, timeout=self.timeout) as response:
                while block := response.read1(2**20):
                    blocks.append(block)
                    limits.require_size(size := size + len(block), limits.MAX_DOCUMENT_BYTES)
                    if time.monotonic() > deadline:
                        raise TimeoutError
                if response.length:
                    raise ConnectionError(0, "the answer broke off")
                return _Reply(response.status, response.headers, b"".join(blocks))
        except ForecastError:
            raise
        except (OSError, http.client.HTTPException, ValueError) as error:
            raise self._explained(error.reason if isinstance(error, urllib.error.URLError) else error) from None

    def _explained(self, cause: object) -> ForecastError:
        """A library's own message may quote the URL, and so is not passed on."""
        if isinstance(cause, ssl.SSLCertVerificationError):
            return ForecastError(
                f"its certificate is not trusted ({cause.verify_message}). For a private CA, set data.ca_file."
            )
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLEOFError):
            return ForecastError(f"does not speak TLS as expected ({cause.reason}). Check data.url's https and port.")
        if isinstance(cause, TimeoutError):
            return _Passing(f"did not answer in {self.timeout:g} s. Raise data.timeout, or use a lighter query.")
        text = getattr(cause, "strerror", None) or "the answer broke off, or is not HTTP"
        return _Passing(f"cannot be reached ({text}). Check data.url, and that the server runs.")

    def _answer(self, reply: _Reply) -> tuple[bytes, bytes]:
        text = unpacked(reply.body) if reply.body.startswith(b"\x1f\x8b") else reply.body
        if reply.status == 200 and text.lstrip()[:1] == b"{":
            return text, gzip.compress(text, 1, mtime=0) if text is reply.body else reply.body
        message = self.access.scrubbed(_message(text))[:400]
        said = f"HTTP {reply.status}: {message}" if message else f"HTTP {reply.status}"
        if reply.status in (401, 403):
            raise ForecastError(
                f"refuses access ({said}). Check the token ({TOKEN_VARIABLE} or data.token_file), or the user and "
                "password, and data.tenant."
            )
        if _TOO_LARGE.search(message):
            raise TooLarge(f"refuses even one step as too large ({said}). Ask for fewer series.")
        if reply.status == 429 or reply.status >= 500:
            fault = _Passing(f"is busy or failing ({said}). Try again later, or use a lighter query.")
            asked = reply.headers.get("Retry-After", "")
            fault.pause = float(asked) if re.fullmatch(r"[0-9]{1,9}", asked) else 0.0
            raise fault
        if reply.status in (400, 422):
            raise ForecastError(f"refuses the query ({said}). Correct data.query.")
        raise ForecastError(f"does not answer as Prometheus does ({said}). Give the address that /api/v1 lies under.")


def _message(text: bytes) -> str:
    """The server's own, on one line. A web page has none."""
    message = text[: 2**16].decode(errors="replace")
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        message = str(json.loads(message)["error"])
    return "" if message.lstrip().startswith("<") else re.sub(r"[\s\x00-\x1f\x7f]+", " ", message).strip()


def _stays(url: str, target: str) -> bool:
    try:
        old = urlsplit(url)
        new = urlsplit(urljoin(url, target))
        upgraded = (old.scheme, old.port, new.scheme, new.port) == ("http", None, "https", None)
        return new.netloc == old.netloc and (new.scheme == old.scheme or upgraded)
    except ValueError:
        return False


def is_loopback(address: str) -> bool:
    host = urlsplit(address).hostname or ""
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
