import ipaddress
import os
import signal
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cities():
    """The folder of real cities, which is not part of the repository."""
    if not (folder := os.environ.get("RSUGIS_CITIES")):
        pytest.skip("the real cities are absent; RSUGIS_CITIES names their folder")
    return Path(folder)


@pytest.fixture
def handler():
    """Python's own answer to Ctrl-C, which a job that is started in the background lacks."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield signal.default_int_handler
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    """Fail on any look-up or connection beyond this machine, and keep downloads out of the user's cache."""

    def require_loopback(host):
        if host not in (None, "", "localhost"):
            try:
                local = ipaddress.ip_address(host).is_loopback
            except ValueError:
                local = False
            if not local:
                pytest.fail(f"a test tried to reach {host}")

    def connect(self, address, real=socket.socket.connect):
        if self.family in (socket.AF_INET, socket.AF_INET6):
            require_loopback(address[0])
        return real(self, address)

    def getaddrinfo(host, *args, real=socket.getaddrinfo, **kwargs):
        require_loopback(host)
        return real(host, *args, **kwargs)

    monkeypatch.setattr(socket.socket, "connect", connect)
    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    monkeypatch.setenv("RSUGIS_CACHE", str(tmp_path_factory.mktemp("cache")))
