"""Hand a file to osmium, in pieces where its format allows, and by a path that osmium can open.

osmium takes a path as UTF-8 text and opens it with the C library, which on Windows reads it in the local code
page. So it is only ever given paths of ASCII.
"""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path

import osmium

from rsugis.errors import InputError

#: A PBF file is read in pieces of about this size.
PIECE_BYTES = 1_000_000
#: Where anyone may write, for users whose own temporary folder has a name that osmium cannot take.
_SHARED_FOLDERS = ("$PUBLIC", "$PROGRAMDATA", "/tmp", "/var/tmp")

Piece = osmium.io.File | osmium.io.FileBuffer


@dataclass(frozen=True)
class OsmFile:
    path: Path
    osm_format: str  # osmium's name for it
    scratch: Path  # an empty folder for osmium to write in

    def pieces(self) -> Iterator[Piece]:
        """Cut a PBF file into smaller ones, or give any other whole.

        The blocks of a PBF file stand alone, given the first, which is the header.
        """
        if self.osm_format != "pbf":
            yield osmium.io.File(str(self.path), self.osm_format)
            return
        blocks = _pbf_blocks(self.path)
        header = next(blocks)
        piece = bytearray(header)
        for block in blocks:
            piece += block
            if len(piece) > PIECE_BYTES:
                yield osmium.io.FileBuffer(bytes(piece), "pbf")
                piece = bytearray(header)
        yield osmium.io.FileBuffer(bytes(piece), "pbf")


@contextmanager
def open_osm(path: Path, name: str, osm_format: str) -> Iterator[OsmFile]:
    """Make a file ready for osmium, and turn what osmium raises within the block into an `InputError`."""
    scratch = _make_scratch(name)
    try:
        if osm_format != "pbf" and not str(path).isascii():
            path = _link_or_copy(path, scratch / "extract")
        yield OsmFile(path, osm_format, scratch)
    except InputError:
        raise
    except (RuntimeError, osmium.InvalidLocationError, ValueError, IndexError) as error:
        cause = f"it is cut short or is not valid OpenStreetMap data ({error})"
        raise InputError(name, cause, "Download or export it again; XML must be in UTF-8.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _make_scratch(name: str) -> Path:
    for folder in (tempfile.gettempdir(), *map(os.path.expandvars, _SHARED_FOLDERS)):
        # A comma would end the path where it is an option of osmium's index.
        if folder.isascii() and "," not in folder:
            # Not mkdtemp, which on Windows tries almost for ever in a folder that it may not write in.
            scratch = Path(folder) / f"rsugis-{uuid.uuid4().hex}"
            with suppress(OSError):
                scratch.mkdir(mode=0o700)
                return scratch
    cause = "reading it needs a temporary folder with no accent or comma in its path"
    raise InputError(name, cause, "Set the environment variable TMPDIR to such a folder.")


def _link_or_copy(path: Path, target: Path) -> Path:
    """Windows allows few users a symbolic link, and nobody a hard link to another drive."""
    for link in (target.symlink_to, target.hardlink_to):
        with suppress(OSError):
            link(path.resolve())
            return target
    return shutil.copyfile(path, target)


def _pbf_blocks(path: Path) -> Iterator[bytes]:
    """A block is a 4-byte length, a protobuf message whose field 3 is the data's size, and the data."""
    with path.open("rb") as file:
        while length := file.read(4):
            # The caps are the format's own.
            message = file.read(min(int.from_bytes(length), 2**16))
            numbers, fields = {}, BytesIO(message)
            while key := _varint(fields):
                numbers[key >> 3] = number = _varint(fields)
                if key & 7 == 2:  # a text field, and that was its length
                    fields.read(min(number, len(message)))
            data = file.read(min(numbers.get(3, 0), 2**25))
            if len(data) != numbers.get(3):
                raise ValueError("a block ends early")
            yield length + message + data


def _varint(data: BytesIO) -> int:
    number = 0
    for place in range(10):
        byte = int.from_bytes(data.read(1))
        number |= (byte & 127) << (7 * place)
        if byte < 128:
            break
    return number
