"""Ask Nominatim and Overpass by their operators' rules, and keep their replies.

The rules are at https://operations.osmfoundation.org/policies/nominatim and
https://github.com/drolbr/Overpass-API/issues/791: say who is asking, ask one thing at a time, and wait when
told to.
"""

import hashlib
import json
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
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
# A full Overpass may answer with HTTP 200, and an error of the step at which a query waits for its turn.
_BUSY_SIGN = re.compile(rb"request_read_and_idx::\w+|duplicate_query|rate_limited")
# As in "Query timed out in ..." and "Query run out of memory using about 2048 MB of RAM".
_HEAVY_REMARK = re.compile("timed out|out of memory")
#: If a reply fails after this much has come, its size is taken for the cause.
HEAVY_BYTES = 20_000_000
_BLOCK_BYTES = 2**16
_ONE_AT_A_TIME = threading.Lock()

Result = TypeVar("Result")


class TooHeavyError(DownloadError):
    """A query took more time or memory than is allowed. One for a smaller area may not."""


class _BusyError(Exception):
    def __init__(self, sign: str, wait_seconds: float) -> None:
        self.sign, self.wait_seconds = sign, wait_seconds


def patience_seconds() -> float:
    """The user's own timeout for osmnx. A look-up in another thread changes it while it holds the lock."""
    with _ONE_AT_A_TIME:
        return osmnx.settings.requests_timeout


@dataclass(frozen=True)
class Service:
    """One of OpenStreetMap's public services, or a server that stands in for it."""

    name: str
    endpoint: str
    patience_seconds: float  # for a reply to begin, and as long again for it to end
    instead: str  # what the user can do without it, as the end of a sentence

    @property
    def variable(self) -> str:
        return f"RSUGIS_{self.name.upper()}_URL"

    @property
    def server(self) -> str:
        url = os.environ.get(self.variable) or getattr(osmnx.settings, f"{self.name.lower()}_url")
        if not url.startswith(("http://", "https://")):
            raise InputError(self.variable, f"{url!r} is not a web address", "Begin it with https://.")
        return url.rstrip("/")

    @property
    def url(self) -> str:
        return f"{self.server}/{self.endpoint}"

    @property
    def title(self) -> str:
        """The name and host, with no user name or password, which the address may hold."""
        return f"{self.name} ({urlsplit(self.url).netloc.rpartition('@')[2]})"

    def ask(self, key: str, fetch: Callable[[Path], None], read: Callable[[Path], Result]) -> Result:
        """Return what `read` makes of the file that `fetch` writes, and keep that file under `key`.

        A file that `read` does not accept is not kept.
        """
        with explain_cache_failure(self.title):
            path = self.cached(key)
            # A damaged copy is downloaded again.
            with suppress(FileNotFoundError, DownloadError), self._explain_bad_reply():
                return read(path)
            with _ONE_AT_A_TIME, whole_or_nothing(path) as partial, self._explain_bad_reply():
                self._fetch_when_free(fetch, partial)
                return read(partial)

    def cached(self, key: str) -> Path:
        digest = hashlib.sha256(f"{self.url} {key}".encode(errors="replace")).hexdigest()
        return cache_folder() / "osm" / f"{digest[:32]}.json"

    def request_options(self) -> dict[str, Any]:
        """The keywords of a request whose reply is for `receive`."""
        return {
            **osmnx.settings.requests_kwargs,
            "headers": {"User-Agent": USER_AGENT, "Accept-Language": osmnx.settings.http_accept_language},
            "timeout": (min(_CONNECT_SECONDS, self.patience_seconds), self.patience_seconds),
            "stream": True,
        }

    @contextmanager
    def explain_no_answer(self) -> Iterator[None]:
        try:
            yield
        except requests.ReadTimeout as error:
            raise self._error(f"it did not answer within {self.patience_seconds:g} seconds") from error
        except OSError as error:
            offline = f"Check that you are online and try again, set {self.variable} to another server"
            cause, first_try = explain_connection_failure(error) or ("it cannot be reached", offline)
            raise self._error(cause, first_try) from error

    def receive(self, reply: requests.Response, file: BinaryIO) -> None:
        """Write the body of a reply to a file, unless it is a refusal."""
        with reply:
            self._check_status(reply)
            self._copy_in_time(reply, file)
        file.seek(0)
        head = file.read(_BLOCK_BYTES)
        holds_data = b'"type"' in head  # as every element and every match does
        if not holds_data and (sign := _BUSY_SIGN.search(head)):
            raise _BusyError(sign[0].decode(), _retry_after(reply))

    @contextmanager
    def _explain_bad_reply(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except IncompleteReplyError as error:
            cause = f"its reply is incomplete ({error}), and a partial city is not planned"
            kind = TooHeavyError if _HEAVY_REMARK.search(str(error)) else DownloadError
            raise self._error(cause, "Try again later or with a smaller area", kind) from error
        except (json.JSONDecodeError, UnicodeError) as error:
            first_try = "If this network has a log-in page, log in with a browser. Else try again later"
            raise self._error("its reply is empty, cut short or not JSON", first_try) from error
        except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
            raise self._error(f"its reply is not in the form that {self.name} uses") from error

    def _fetch_when_free(self, fetch: Callable[[Path], None], target: Path) -> None:
        refusals: list[float] = []  # when each came
        while True:
            try:
                return fetch(target)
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

    def _check_status(self, reply: requests.Response) -> None:
        status = f"HTTP {reply.status_code}"
        if reply.status_code in _BUSY:
            raise _BusyError(status, _retry_after(reply))
        if reply.status_code in _REFUSED:
            cause = f"the server refused to answer this computer ({status}), and trying again will not help"
            raise self._error(cause, f"Set {self.variable} to another server")
        if not reply.ok:
            raise self._error(f"the request failed ({status})")

    def _copy_in_time(self, reply: requests.Response, file: BinaryIO) -> None:
        def hang_up() -> None:
            with suppress(OSError, ValueError, RuntimeError):  # the reply ended just now
                reply.raw.shutdown()

        # The timeout of requests is for each read, so a trickle could outlast it.
        deadline = threading.Timer(self.patience_seconds, hang_up)
        deadline.start()
        try:
            file.writelines(reply.iter_content(_BLOCK_BYTES))
        except requests.RequestException as error:
            cause = f"its reply broke off, or was not complete within {self.patience_seconds:g} seconds"
            kind = TooHeavyError if file.tell() > HEAVY_BYTES else DownloadError
            raise self._error(cause, kind=kind) from error
        finally:
            deadline.cancel()

    def _error(
        self, cause: str, first_try: str = "Try again later", kind: type[DownloadError] = DownloadError
    ) -> DownloadError:
        return kind(self.title, cause, f"{first_try}, or {self.instead}.")


def _retry_after(reply: requests.Response) -> float:
    """Return the seconds that the server asks us to wait. It may give them, or a date."""
    try:
        return urllib3.Retry().parse_retry_after(reply.headers["Retry-After"])
    except (KeyError, ValueError, OverflowError, urllib3.exceptions.InvalidHeader):
        return BUSY_SECONDS
