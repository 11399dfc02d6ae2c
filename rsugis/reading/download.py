"""Files from the web, kept in the user's cache."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from rsugis import __version__
from rsugis.constants import DAY_SECONDS
from rsugis.errors import DownloadError, InputError, LimitError
from rsugis.folders import cache_folder, whole_or_nothing

USER_AGENT = f"rsugis/{__version__} (planning of roadside radio units)"
FRESH_SECONDS = 7 * DAY_SECONDS
SILENCE_SECONDS = 30.0
MIN_BYTES_PER_SECOND = 20_000
MAX_DOWNLOAD_SECONDS = 1_800
MAX_DOWNLOAD_BYTES = 4 * 10**9

_BY_HAND = "download the file in a browser and give its path."


def download(url: str, *, verify: Callable[[Path], None] | None = None) -> Path:
    """A copy of `url`, fetched again after a week. A reply that fails `verify` is not kept."""
    with explain_cache_failure(url):
        path = cache_folder() / "downloads" / hashlib.sha256(url.encode(errors="replace")).hexdigest()[:32]
        if path.is_file() and time.time() - path.stat().st_mtime < FRESH_SECONDS:
            return path
        try:
            with whole_or_nothing(path) as partial:
                with partial.open("wb") as file:
                    _fetch(url, file)
                _check_reply(url, partial, verify)
        except DownloadError as error:
            if not path.is_file():
                raise
            # An old timetable may be out of date, so using it is the user's choice.
            day = time.strftime("%Y-%m-%d", time.localtime(path.stat().st_mtime))
            remedy = f"{error.remedy} A copy from {day} is at {path}."
            raise DownloadError(url, error.cause, remedy) from error
    return path


@contextmanager
def explain_cache_failure(source: str) -> Iterator[None]:
    """Turn the system's refusal to use the cache folder into a message with a remedy."""
    try:
        yield
    except OSError as error:
        place = Path(error.filename).parent if error.filename else "the cache"
        cause = f"the download cannot be kept in {place} ({error.strerror})"
        raise DownloadError(source, cause, "Set RSUGIS_CACHE to a folder that you can write to.") from error


def explain_connection_failure(error: OSError) -> tuple[str, str] | None:
    """Return the cause and a first thing to try, if an office network's proxy or certificate is at fault."""
    import requests

    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return (
            "the server's certificate is not trusted, as happens behind an office proxy",
            "Set REQUESTS_CA_BUNDLE to the .pem file of your organisation's certificates",
        )
    if "CA certificate bundle" in str(error) or "[X509" in str(error):
        return "the file of trusted certificates cannot be read", "Set REQUESTS_CA_BUNDLE to a .pem file"
    if isinstance(error, requests.exceptions.ProxyError):
        return (
            "the proxy cannot be reached, or refused",
            "Check the proxy that HTTPS_PROXY or the system names",
        )
    return None


def _fetch(url: str, file: BinaryIO) -> None:
    import requests
    import urllib3

    def fail(cause: str, first_try: str = "Try again later") -> DownloadError:
        return DownloadError(url, cause, f"{first_try}, or {_BY_HAND}")

    def connect() -> requests.Response:
        try:
            return requests.get(url, stream=True, timeout=SILENCE_SECONDS, headers={"User-Agent": USER_AGENT})
        except OSError as error:
            if explanation := explain_connection_failure(error):
                raise fail(*explanation) from error
            raise

    try:
        with connect() as reply:
            status = reply.status_code
            if status == 429:
                raise fail("the server is limiting requests (HTTP 429)", "Wait a few minutes")
            if status in (401, 403, 406):
                raise fail(f"the server refused (HTTP {status})", "Check whether the address needs a key")
            if status >= 500:
                raise fail(f"the server is failing (HTTP {status})")
            if status != 200:
                raise fail(f"the server did not send the file (HTTP {status})", "Check the address")
            stated = reply.headers.get("Content-Length", "")
            stated_bytes = int(stated) if stated.isdecimal() else 0
            began = time.monotonic()
            # read1 returns whatever has come, so a server that drips bytes cannot hold us within one read.
            while block := reply.raw.read1(2**20, decode_content=True):
                file.write(block)
                if max(stated_bytes, file.tell()) > MAX_DOWNLOAD_BYTES:
                    cause = f"the file is past the limit of {MAX_DOWNLOAD_BYTES / 1e9:g} GB for a download"
                    raise LimitError(url, cause, _BY_HAND.capitalize())
                allowed_seconds = SILENCE_SECONDS + file.tell() / MIN_BYTES_PER_SECOND
                if time.monotonic() - began > min(allowed_seconds, MAX_DOWNLOAD_SECONDS):
                    raise fail("the download is too slow")
    except (requests.Timeout, urllib3.exceptions.TimeoutError) as error:
        raise fail(f"the server sent nothing for {SILENCE_SECONDS:g} seconds") from error
    except requests.ConnectionError as error:
        raise fail("the server cannot be reached", "Check the address and that you are online") from error
    except (requests.RequestException, ValueError) as error:
        raise fail("the address does not lead to a file", "Check the address") from error
    except urllib3.exceptions.HTTPError as error:
        raise fail("the download broke off before its end") from error


def _check_reply(url: str, path: Path, verify: Callable[[Path], None] | None) -> None:
    with path.open("rb") as file:
        head = file.read(512).lower()
    if not head:
        raise DownloadError(url, "the reply is empty", f"Try again later, or {_BY_HAND}")
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"<!doctype html", b"<html")):
        raise DownloadError(
            url, "the reply is a web page, not a file", f"Give the direct link, or {_BY_HAND}"
        )
    if verify is not None:
        try:
            verify(path)
        except InputError as error:
            raise DownloadError(url, error.cause, f"Check the address, or {_BY_HAND}") from error
