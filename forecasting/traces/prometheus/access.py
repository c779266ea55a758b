"""Work out a server's address and credentials. The secrets leave this module only in a request to that server."""

import base64
import ipaddress
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlsplit

from forecasting.errors import ForecastError
from forecasting.files.urls import HIDDEN, scrubbed, without_secrets

TENANT_HEADER = "X-Scope-OrgID"  # of Mimir and Cortex
TOKEN_VARIABLE = "VNFCAST_PROMETHEUS_TOKEN"
USER_VARIABLE = "VNFCAST_PROMETHEUS_USER"
PASSWORD_VARIABLE = "VNFCAST_PROMETHEUS_PASSWORD"
_BAD_URL = (
    "data.url is not a server's address. Write it like https://prometheus.example.net:9090. In a password, write "
    "/, ?, # and @ as %2F, %3F, %23 and %40."
)


@dataclass(frozen=True, slots=True)
class Access:
    """A server's address, and what each request to it must carry.

    Attributes:
        url: As the user gave it.
        address: What the API's path follows in a request. Its own path may hold a secret.
        parameters: The parameters of the user's URL.
        headers: The headers for authorization and the tenant.
        secrets: The token, the password and their encoded form, where they are used.
    """

    url: str = field(repr=False)
    address: str = field(repr=False)
    parameters: tuple[tuple[str, str], ...] = field(repr=False)
    headers: tuple[tuple[str, str], ...] = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    @property
    def shown(self) -> str:
        """Return the address as it may be shown and stored."""
        return without_secrets(self.address)

    @property
    def has_credentials(self) -> bool:
        """Return whether requests carry a token, a password or parameters."""
        return any(self.secrets) or bool(self.parameters)

    @property
    def is_loopback(self) -> bool:
        """Return whether the server is on this machine."""
        host = urlsplit(self.address).hostname or ""
        with suppress(ValueError):
            return ipaddress.ip_address(host).is_loopback
        return host == "localhost"

    def scrub(self, text: str) -> str:
        """Return the text with *** for each secret, since a server may quote the request in its message."""
        return scrubbed(text, self.url, self.secrets)


def resolve_access(
    url: str,
    token_file: str | Path | None,
    user: str | None,
    password_file: str | Path | None,
    tenant: str | None,
    tenant_header: str,
) -> Access:
    """Return the address and credentials for a server. The URL and the files come before the environment."""
    parts, address = _split_url(url)

    token = _read_secret(token_file, "token_file")
    password = _read_secret(password_file, "password_file") or unquote(parts.password or "")
    user = user or unquote(parts.username or "")
    if not (token or user or password):
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token_file:
        user = user or os.environ.get(USER_VARIABLE, "")
        password = password or os.environ.get(PASSWORD_VARIABLE, "")

    headers = _authorization_header(token, user, password) | _tenant_header(tenant, tenant_header)
    parameters = tuple(parse_qsl(parts.query, keep_blank_values=True))

    secrets = (token, password or user, headers.get("Authorization", "").partition(" ")[2])
    return Access(url, address, parameters, tuple(headers.items()), secrets)


def _split_url(url: str) -> tuple[SplitResult, str]:
    """Return a URL's parts, and the address that /api/v1 lies under. Refuse a bad URL without showing it."""
    try:
        parts = urlsplit(url.strip())
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        host = parts.netloc.rpartition("@")[2].encode("idna").decode()
    except ValueError:
        raise ForecastError(_BAD_URL) from None

    has_unescaped_password = "@" in parts.path + parts.fragment or re.match(r"[^=]*@", parts.query)
    if not is_valid or has_unescaped_password or re.search(r"\s", host):
        raise ForecastError(_BAD_URL)
    if HIDDEN in parts.path:
        raise ForecastError(f"data.url is from a record, with {HIDDEN} for a part of its path. Give the whole URL.")

    path = re.sub(r"(/api/v1(/query(_range)?)?|/graph)?/*$", "", parts.path)
    return parts, f"{parts.scheme}://{host}{quote(path, safe='/%:')}"


def _authorization_header(token: str, user: str, password: str) -> dict[str, str]:
    """Return the header for a bearer token or for basic authentication, or none without credentials."""
    if token and (user or password):
        raise ForecastError("There is both a bearer token and a user or password for Prometheus. Give one of them.")
    if token:
        token = token.removeprefix("Bearer ")
        if not re.fullmatch(r"[!-~]+", token):
            raise ForecastError("The bearer token has spaces, several lines or unusual letters. Give the token alone.")
        return {"Authorization": f"Bearer {token}"}
    if user:
        return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}
    if password:
        raise ForecastError(f"There is a password for Prometheus, but no user. Set data.user or {USER_VARIABLE}.")
    return {}


def _tenant_header(tenant: str | None, name: str) -> dict[str, str]:
    """Return the header that names the tenant, or none without a tenant."""
    if tenant is None:
        if name != TENANT_HEADER:
            raise ForecastError("data.tenant_header has no effect without data.tenant. Add that, or drop it.")
        return {}
    if not re.fullmatch(r"[\w-]+", name, re.ASCII) or not re.fullmatch(r"[ -~]+", tenant):
        raise ForecastError("data.tenant or data.tenant_header is not fit for a header. Use plain ASCII.")
    return {name: tenant.strip()}


def _read_secret(path: str | Path | None, key: str) -> str:
    """Return the secret in the file that `data.<key>` names, or "" without a file."""
    if path is None:
        return ""
    try:
        with Path(path).expanduser().open(encoding="utf-8-sig") as file:
            secret = file.read(2**16).strip()
    except (OSError, ValueError) as error:
        # The path is not shown: it may be the secret itself, put there by mistake.
        cause = getattr(error, "strerror", None) or "it is not text"
        raise ForecastError(f"data.{key} cannot be read ({cause}). Give the path of a file with the secret.") from None
    if not secret:
        raise ForecastError(f"data.{key} names an empty file. Put the secret in it.")
    return secret
