"""An office proxy signs what it passes on with a certificate that only the office trusts."""

import shutil
import ssl
import subprocess
import threading

import pytest
import shapely

from rsugis import DownloadError
from rsugis.city.read.online import find_place
from rsugis.reading.download import download
from tests.city.osm_server import OsmServer


@pytest.fixture
def office(tmp_path, monkeypatch):
    """Serve over TLS with a certificate of our own. Yield the address and that certificate."""
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the certificate")
    key, certificate = tmp_path / "key.pem", tmp_path / "office.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=office"
    address = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command.split(), *address, "-keyout", key, "-out", certificate], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with OsmServer([], {"Vila": shapely.box(0, 0, 1, 1)}) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        url = server.url.replace("http", "https")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("RSUGIS_NOMINATIM_URL", url)
        monkeypatch.setattr("rsugis.city.read.online.time", server.clock)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield url, certificate
        server.shutdown()


@pytest.mark.parametrize("fetch", [lambda url: find_place("Vila"), lambda url: download(f"{url}/?q=Vila")])
def test_an_untrusted_certificate_names_the_setting_that_mends_it(office, monkeypatch, tmp_path, fetch):
    url, certificate = office
    with pytest.raises(DownloadError, match=r"not trusted.*REQUESTS_CA_BUNDLE"):
        fetch(url)
    (tmp_path / "notes.pem").write_text("not a certificate")
    for wrong in ("absent.pem", "notes.pem"):
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / wrong))
        with pytest.raises(DownloadError, match=r"certificates cannot be read.*REQUESTS_CA_BUNDLE"):
            fetch(url)
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
    assert fetch(url)
