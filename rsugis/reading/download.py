"""Files from the web, kept in the user's cache."""

import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import platformdirs

from rsugis.constants import DAY_SECONDS
from rsugis.errors import DownloadError, InputError, LimitError

FRESH_SECONDS = 7 * DAY_SECONDS
SILENCE_SECONDS = 30.0
MIN_BYTES_PER_SECOND = 20_000
MAX_DOWNLOAD_SECONDS = 1_800
MAX_DOWNLOAD_BYTES = 4 * 10**9

_BY_HAND = "download the file in a browser and give its path."


def cache_folder() -> Path:
    """Where downloads are kept: $RSUGIS_CACHE, else the user's cache folder."""
    return Path(os.environ.get("RSUGIS_CACHE") or platformdirs.user_cache_dir("rsugis", appauthor=False))


def download(url: str, *, verify: Callable[[Path], None] | None = None) -> Path:
    """A copy of `url`, fetched again after a week. A reply that fails `verify` is not kept."""
    folder = cache_folder() / "downloads"
    path = folder / hashlib.sha256(url.encode(errors="replace")).hexdigest()[:32]
    try:
        if path.is_file() and time.time() - path.stat().st_mtime < FRESH_SECONDS:
            return path
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            partial = Path(scratch) / "partial"
            with partial.open("wb") as file:
                _fetch(url, file)
            _check_reply(url, partial, verify)
            partial.replace(path)
    except DownloadError as error:
        if not path.is_file():
            raise
        # An old timetable may be out of date, so using it is the user's choice.
        day = time.strftime("%Y-%m-%d", time.localtime(path.stat().st_mtime))
        raise DownloadError(url, error.cause, f"{error.remedy} A copy from {day} is at {path}.") from error
    except OSError as error:
        raise DownloadError(
            url,
            f"the download cannot be saved in {folder} ({error.strerror})",
            "Set RSUGIS_CACHE to a folder that you can write to.",
        ) from error
    return path


def _fetch(url: str, file: BinaryIO) -> None:
    import requests
    import urllib3

    def fail(cause: str, first_try: str = "Try again later") -> DownloadError:
        return DownloadError(url, cause, f"{first_try}, or {_BY_HAND}")

    try:
        with requests.get(
            url, stream=True, timeout=SILENCE_SECONDS, headers={"User-Agent": "rsugis"}
        ) as reply:
            status = reply.status_code
            if status == 429:
                raise fail("the server is limiting requests (HTTP 429)", "Wait a few minutes")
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
    except requests.exceptions.SSLError as error:
        raise fail("the server's certificate cannot be verified", "Check the address") from error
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
