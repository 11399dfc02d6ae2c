"""Ask Nominatim and Overpass by their operators' rules, and keep their replies.

The rules are at https://operations.osmfoundation.org/policies/nominatim and
https://github.com/drolbr/Overpass-API/issues/791: say who is asking, ask one thing at a time, and wait when
told to.
"""

import hashlib
import json
import math
import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import osmnx
import requests
import shapely
import urllib3

from rsugis.city.read.overpass import IncompleteReplyError
from rsugis.errors import DownloadError, InputError
from rsugis.folders import cache_folder, whole_or_nothing
from rsugis.progress import notify
from rsugis.reading.download import USER_AGENT, explain_cache_failure, explain_connection_failure

TRIES = 5  # for each query
BUSY_SECONDS = 60  # the wait, unless the server names one
_SHORTEST_WAIT_SECONDS = 30  # Overpass blocks those who come back sooner
_LONGEST_WAIT_SECONDS = 600
# Overpass refuses a fourth identical query within 180 s.
_REPEATS, _REPEAT_SECONDS = 3, 185
_CONNECT_SECONDS = 15
_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE, HTTPStatus.GATEWAY_TIMEOUT)
_REFUSED = (HTTPStatus.FORBIDDEN, HTTPStatus.NOT_ACCEPTABLE)
# Overpass may say that it is busy in a web page with HTTP 200, which names one of these.
_BUSY_PAGES = ("duplicate_query", "rate_limited", "request_read_and_idx::timeout")
_ONE_AT_A_TIME = threading.Lock()

Result = TypeVar("Result")


class _BusyError(Exception):
    def __init__(self, sign: str, wait_seconds: float) -> None:
        self.sign, self.wait_seconds = sign, wait_seconds


@dataclass(frozen=True)
class Service:
    """One of OpenStreetMap's public services, or a server that stands in for it."""

    name: str
    method: str
    endpoint: str
    patience_seconds: float  # for a reply to begin, and as long again for it to end
    instead: str  # what the user can do without it, as the end of a sentence
    pause_seconds: float = 0  # before each request

    @property
    def variable(self) -> str:
        return f"RSUGIS_{self.name.upper()}_URL"

    @property
    def url(self) -> str:
        url = os.environ.get(self.variable) or getattr(osmnx.settings, f"{self.name.lower()}_url")
        if not url.startswith(("http://", "https://")):
            raise InputError(self.variable, f"{url!r} is not a web address", "Begin it with https://.")
        return f"{url.rstrip('/')}/{self.endpoint}"

    @property
    def title(self) -> str:
        """The name and host, with no user name or password, which the address may hold."""
        return f"{self.name} ({urlsplit(self.url).netloc.rpartition('@')[2]})"

    def ask(self, key: str, question: Mapping[str, str], read: Callable[[Any], Result]) -> Result:
        """Return what `read` makes of the JSON reply, which is kept under `key` only if `read` accepts it."""
        with explain_cache_failure(self.title):
            path = self._cached(key)
            with suppress(FileNotFoundError, DownloadError):  # a damaged copy is downloaded again
                return self._read(path.read_bytes(), read)
            with _ONE_AT_A_TIME, whole_or_nothing(path) as partial:
                content = self._fetch_when_free(question)
                result = self._read(content, read)
                partial.write_bytes(content)
        return result

    def forget(self, key: str) -> None:
        with explain_cache_failure(self.title):
            self._cached(key).unlink(missing_ok=True)

    def _cached(self, key: str) -> Path:
        digest = hashlib.sha256(f"{self.url} {key}".encode(errors="replace")).hexdigest()
        return cache_folder() / "osm" / f"{digest[:32]}.json"

    def _read(self, content: bytes, read: Callable[[Any], Result]) -> Result:
        try:
            return read(json.loads(content))
        except InputError:
            raise
        except IncompleteReplyError as error:
            cause = f"its reply is incomplete ({error}), and a partial city is not planned"
            raise self._error(cause, "Try again later or with a smaller area") from error
        except (json.JSONDecodeError, UnicodeError) as error:
            first_try = "If this network has a log-in page, log in with a browser. Else try again later"
            raise self._error("its reply is empty, cut short or not JSON", first_try) from error
        except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
            raise self._error(f"its reply is not in the form that {self.name} uses") from error

    def _fetch_when_free(self, question: Mapping[str, str]) -> bytes:
        refusals: list[float] = []  # when each came
        while True:
            time.sleep(self.pause_seconds)
            try:
                return self._fetch(question)
            except _BusyError as busy:
                refusals.append(time.monotonic())
                cause = f"it is busy or has rate-limited this computer ({busy.sign})"
                wait_seconds = max(busy.wait_seconds, _SHORTEST_WAIT_SECONDS)
                if len(refusals) >= _REPEATS:
                    wait_seconds = max(wait_seconds, refusals[-_REPEATS] + _REPEAT_SECONDS - refusals[-1])
                if len(refusals) == TRIES or wait_seconds > _LONGEST_WAIT_SECONDS:
                    minutes = max(5, math.ceil(wait_seconds / 60))
                    first_try = f"What has arrived is kept. Run the same again in {minutes:,} minutes"
                    raise self._error(cause, first_try) from None
                next_try = f"try {len(refusals) + 1} of {TRIES}"
                notify(f"{self.title} is busy ({busy.sign}). Waiting {wait_seconds:.0f} s before {next_try}.")
                time.sleep(wait_seconds)

    def _fetch(self, question: Mapping[str, str]) -> bytes:
        options: dict[str, Any] = {
            **osmnx.settings.requests_kwargs,
            "params" if self.method == "GET" else "data": question,
            "headers": {"User-Agent": USER_AGENT, "Accept-Language": osmnx.settings.http_accept_language},
            "timeout": (min(_CONNECT_SECONDS, self.patience_seconds), self.patience_seconds),
            "stream": True,
        }
        try:
            reply = requests.request(self.method, self.url, **options)
        except requests.ReadTimeout as error:
            raise self._error(f"it did not answer within {self.patience_seconds:g} seconds") from error
        except OSError as error:
            offline = f"Check that you are online and try again, set {self.variable} to another server"
            cause, first_try = explain_connection_failure(error) or ("it cannot be reached", offline)
            raise self._error(cause, first_try) from error
        with reply:
            self._check_status(reply)
            content = self._receive(reply)
        if content[:100].lstrip().startswith(b"<"):
            for sign in _BUSY_PAGES:
                if sign.encode() in content:
                    raise _BusyError(sign, _retry_after(reply))
        return content

    def _check_status(self, reply: requests.Response) -> None:
        status = f"HTTP {reply.status_code}"
        if reply.status_code in _BUSY:
            raise _BusyError(status, _retry_after(reply))
        if reply.status_code in _REFUSED:
            cause = f"the server refused to answer this computer ({status}), and trying again will not help"
            raise self._error(cause, f"Set {self.variable} to another server")
        if not reply.ok:
            raise self._error(f"the request failed ({status})")

    def _receive(self, reply: requests.Response) -> bytes:
        def hang_up() -> None:
            with suppress(OSError, ValueError, RuntimeError):  # the reply ended just now
                reply.raw.shutdown()

        # The timeout of requests is for each read, so a trickle could outlast it.
        deadline = threading.Timer(self.patience_seconds, hang_up)
        deadline.start()
        try:
            return reply.content
        except requests.RequestException as error:
            cause = f"its reply broke off, or was not complete within {self.patience_seconds:g} seconds"
            raise self._error(cause) from error
        finally:
            deadline.cancel()

    def _error(self, cause: str, first_try: str = "Try again later") -> DownloadError:
        return DownloadError(self.title, cause, f"{first_try}, or {self.instead}.")


def _retry_after(reply: requests.Response) -> float:
    """Return the seconds that the server asks us to wait. It may give them, or a date."""
    try:
        return urllib3.Retry().parse_retry_after(reply.headers["Retry-After"])
    except (KeyError, ValueError, OverflowError, urllib3.exceptions.InvalidHeader):
        return BUSY_SECONDS
