import contextlib
import os
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from rsugis.errors import DownloadError, InputError, LimitError
from rsugis.folders import cache_folder
from rsugis.reading import download as downloads
from rsugis.reading.download import download


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body, length, pause = self.server.replies.pop(0)
        self.send_response(status)
        self.send_header("Content-Length", length)
        self.end_headers()
        with contextlib.suppress(OSError):
            for byte in body:
                time.sleep(pause)
                self.wfile.write(bytes([byte]))

    def log_message(self, *args):
        pass


def reply(body, *, status=200, length=None, pause=0):
    return status, body, length or len(body), pause


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def start(*replies):
            server.replies = list(replies)
            return f"http://127.0.0.1:{server.server_port}/feed.zip"

        yield start
        server.shutdown()


def cached_files():
    return [path for path in cache_folder().rglob("*") if path.is_file()]


def test_a_file_is_fetched_once_and_again_after_a_week(serve):
    url = serve(reply(b"old"), reply(b"new"))
    assert download(url).read_bytes() == download(url).read_bytes() == b"old"
    os.utime(download(url), (0, time.time() - 8 * 86_400))
    assert download(url).read_bytes() == b"new"


def test_an_old_copy_is_offered_but_not_used_when_the_server_fails(serve):
    url = serve(reply(b"old"), reply(b"", status=503))
    path = download(url)
    os.utime(path, (0, 86_400 * 180))
    with pytest.raises(DownloadError, match="A copy from 1970") as caught:
        download(url)
    assert str(path) in caught.value.remedy
    assert path.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (reply(b"", status=429), "limiting requests"),
        (reply(b"no", status=404), "HTTP 404"),
        (reply(b"no", status=403), "refused .HTTP 403"),
        (reply(b"", status=504), "HTTP 504"),
        (reply(b"part", status=206), "HTTP 206"),
        (reply(b""), "empty"),
        (reply(b"half", length=8), "broke off"),
        (reply(b"\n<!DOCTYPE html><p>Sign in"), "web page"),
    ],
)
def test_a_bad_reply_is_explained_and_not_kept(serve, answer, message):
    with pytest.raises(DownloadError, match=message):
        download(serve(answer))
    assert cached_files() == []


@pytest.mark.parametrize("pause", [0.02, 5])
def test_a_dripping_or_silent_server_is_given_up_on(serve, monkeypatch, pause):
    monkeypatch.setattr(downloads, "SILENCE_SECONDS", 0.2)
    with pytest.raises(DownloadError, match=r"too slow|sent nothing"):
        download(serve(reply(b"x" * 500, pause=pause)))


def test_a_reply_that_fails_its_check_is_not_kept(serve):
    def verify(path):
        raise InputError(path, "the file is not a zip", "Export it again.")

    with pytest.raises(DownloadError, match=r"feed\.zip: the file is not a zip"):
        download(serve(reply(b"{}")), verify=verify)
    assert cached_files() == []


def test_a_file_past_the_limit_is_refused_at_its_first_byte(serve):
    with pytest.raises(LimitError, match="4 GB"):
        download(serve(reply(b"x", length=5 * 10**9)))


def test_a_server_that_is_out_of_reach_is_named(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(DownloadError, match=r"cannot be reached.*online"):
            download(f"http://127.0.0.1:{deaf.getsockname()[1]}/feed.zip")


def test_a_cache_that_cannot_be_written_names_the_setting(serve, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RSUGIS_CACHE", str(tmp_path / "file"))
    with pytest.raises(DownloadError, match="RSUGIS_CACHE"):
        download(serve(reply(b"x")))
