import gzip
import zipfile

import pytest

from rsugis.errors import InputError, LimitError
from rsugis.reading import files


def member(unpacked, packed):
    info = zipfile.ZipInfo("stop_times.txt")
    info.file_size, info.compress_size = unpacked, packed
    return info


def test_a_national_feed_is_within_the_limit():
    files.check_unpacked_size([member(6 * 10**9, 4 * 10**8), member(10**7, 10**4)], "feed.zip")


@pytest.mark.parametrize(
    "members", [[member(9 * 10**9, 10**9)] * 2, [member(3 * 10**9, 3 * 10**6), member(10**9, 10**8)]]
)
def test_a_zip_that_is_too_large_or_too_tightly_packed_is_refused(members):
    with pytest.raises(LimitError, match=r"feed\.zip: it unpacks to"):
        files.check_unpacked_size(members, "feed.zip")


def test_a_gzip_file_stops_unpacking_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 2**21)
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(2**23)))
    with pytest.raises(LimitError):
        files.decompress(tmp_path / "a.gz", tmp_path, "a.gz")
    assert (tmp_path / "a").stat().st_size <= 2**21


def test_damage_inside_a_member_is_an_input_error(tmp_path):
    path = tmp_path / "feed.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("stops.txt", "stop_id\nfirst\n")
    path.write_bytes(path.read_bytes().replace(b"first", b"frost"))
    with pytest.raises(InputError, match="cannot be unpacked"), files.open_zip(path) as archive:
        archive.read("stops.txt")
