"""The bytes of a file: unpacking them within limits, and decoding them to text."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rsugis.errors import InputError, LimitError

MAX_UNPACKED_BYTES = 16 * 10**9
# Timetables and layers pack 5 to 30 times. A large file that packs far better is padding, not data.
MAX_PACKING_RATIO = 200
_SMALL_BYTES = 200 * 10**6

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError)
# By a file's first bytes: the packing of a single file, and the formats that we know but do not read.
_PACKINGS: dict[bytes, Callable[[Path], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.GzipFile,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
EXPORT_AGAIN = "Export or download it again."
RIGHT_FILE = "Check that it is the right file, or export it again."
_UNPACK = "Unpack it, and give what it holds."
_NOT_READ = {
    rb"PAR1": (
        "a Parquet or GeoParquet file",
        "Convert it with geopandas.read_parquet(…).to_file('layer.gpkg'), which needs pyarrow, or export "
        "it from QGIS as GeoPackage or CSV. In Python, you can give the table that read_parquet returns.",
    ),
    rb"PK.{28}mimetypeapplication/vnd.oasis": ("an OpenDocument file", "Save it as .xlsx or CSV."),
    rb"%PDF-": ("a PDF", "Ask its publisher for the table as CSV."),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    rb".{256}\0ustar": ("a tar archive", _UNPACK),
}


@contextmanager
def open_zip(path: str | Path, name: str | None = None) -> Iterator[zipfile.ZipFile]:
    """Open a zip. Damage, found now or while a member is read, is an InputError that blames `name`."""
    name = name or str(path)
    try:
        archive = zipfile.ZipFile(path)
    except (*_DAMAGE, ValueError, NotImplementedError) as error:
        cause = "the file is not a zip, or is cut short" if Path(path).stat().st_size else "the file is empty"
        raise InputError(name, cause, EXPORT_AGAIN) from error
    except OSError as error:
        raise unreadable(name, error) from error
    with archive:
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise InputError(name, "the zip is locked with a password", _UNPACK)
        try:
            yield archive
        except NotImplementedError as error:
            raise InputError(name, "the zip is packed by a method that is not supported", _UNPACK) from error
        except (*_DAMAGE, OSError) as error:
            raise InputError(name, f"the zip cannot be unpacked ({error})", EXPORT_AGAIN) from error


def check_unpacked_size(infos: Iterable[zipfile.ZipInfo], name: str) -> None:
    """Refuse members that unpack past the limit. zipfile never yields more than a member's stated size."""
    members = list(infos)
    _check_size(sum(info.file_size for info in members), sum(info.compress_size for info in members), name)
    for info in members:
        _check_size(info.file_size, info.compress_size, name)


def first_bytes(path: Path, name: str) -> bytes:
    """The start of a file, which tells its format. One that we do not read is refused by its name."""
    with path.open("rb") as file:
        head = file.read(4096)
    for signature, (form, remedy) in _NOT_READ.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(name, f"this is {form}, which rsugis does not read", remedy)
    return head


def decompress(path: Path, folder: Path, name: str) -> Path:
    """The path, or a copy in `folder` of what it holds, if it is packed by gzip, bzip2 or xz."""
    head, packed_bytes = first_bytes(path, name), path.stat().st_size
    unpack = next((opener for signature, opener in _PACKINGS.items() if re.match(signature, head)), None)
    if unpack is None:
        return path
    copy = folder / (path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)
    try:
        with unpack(path) as packed, copy.open("wb") as unpacked:
            while block := packed.read(2**20):  # No size is stated, so the limit is checked as it grows.
                _check_size(unpacked.tell() + len(block), packed_bytes, name)
                unpacked.write(block)
    except (*_DAMAGE, OSError) as error:
        if getattr(error, "errno", None):  # The fault is the disk's, and not the file's.
            raise
        raise InputError(name, "the file is damaged or cut short", EXPORT_AGAIN) from error
    return copy


def unreadable(name: str, error: OSError) -> InputError:
    """The error for a file that the system cannot open."""
    if isinstance(error, FileNotFoundError):
        return InputError(name, "there is no such file", "Check the path and its spelling.")
    cause = f"the file cannot be read ({(error.strerror or str(error)).lower()})"
    return InputError(name, cause, "Check the path and your right to read it.")


def _check_size(unpacked_bytes: int, packed_bytes: int, name: str) -> None:
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise LimitError(
            name,
            f"it unpacks to {unpacked_bytes / 1e9:,.1f} GB, "
            f"past the limit of {MAX_UNPACKED_BYTES / 1e9:g} GB",
            "Cut it down to your region, and give that file in its place.",
        )
    if unpacked_bytes > max(_SMALL_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise LimitError(
            name,
            f"it unpacks to {unpacked_bytes / 1e6:,.0f} MB or more, past the limit of "
            f"{MAX_PACKING_RATIO} times its packed size",
            "Check where it came from. If you trust it, unpack it and give what it holds.",
        )


# UTF-32's marks come first, as one of them begins with UTF-16's.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_LE, codecs.BOM_BE)}
_STRAY = "[\udc80-\udcff]"  # what "surrogateescape" makes of a byte that is not UTF-8
_SAMPLE = 10**6
_BINARY = "the file holds binary data, not text"
# Latin words have an accent here and there. In other scripts whole words are of high bytes, or, in
# Shift JIS, of pairs that start with what Windows-1252 has as rare punctuation.
_FOREIGN_WORD = rb"(?:[\x81-\x9f][\x40-\x7e\x80-\xfc]){2,}|[\xa1-\xfe]{4,}"
# The accented letters of each language, or group of neighbours, that a code page serves.
_ALPHABETS = {
    "cp1252": "àâäæçéèêëîïìôöòœùûüÿß áàâãçéêíóôõúüºª áàçéèíïñóòúüºª¿¡ åäæéöøüšž äõöüšž áæðéíóöøúýþ",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "âçğıîöşûüi̇",
    "cp1257": "āčēģīķļņšūž ąčęėįšųūž",
}


def unicode_form(head: bytes) -> str:
    """The Unicode codec for a file that starts with `head`: UTF-8, unless it shows signs of another."""
    for encoding, marks in _MARKS.items():
        if head.startswith(marks):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if max(even, odd) > max(len(head[:4096]) / 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def guess_code_page(data: bytes) -> str | None:
    """The Windows code page of text that is not UTF-8, or None if its script is not Latin.

    On a list of names, charset-normalizer alone finds most Latin pages equally likely, and takes Portuguese
    for Polish. So it chooses only among the pages that give the letters of one language, and only when
    Windows-1252 does not.
    """
    words = re.findall(rb"[A-Za-z\x80-\xff]{3,}", data)
    words = [word for word in words if word.decode(errors="ignore").encode() != word]
    sample = b" ".join(words)
    foreign = b"".join(word for word in re.findall(_FOREIGN_WORD, sample) if len(set(word)) > 2)
    if len(re.findall(rb"[\x80-\xff]", foreign)) > len(re.findall(rb"[\x80-\xff]", sample)) / 3:
        return None

    def is_one_language(page: str) -> bool:
        letters = re.findall("[^\0-\x7f\xa0‘’“”„«»–—…°·´€]", sample.decode(page, errors="replace").lower())
        misfits = (sum(letter not in known for letter in letters) for known in _ALPHABETS[page].split())
        return min(misfits) <= len(letters) / 50  # A city has a few streets with foreign names.

    pages = list(filter(is_one_language, _ALPHABETS))
    if not pages or "cp1252" in pages:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


def decode_blocks(
    blocks: Iterator[bytes], name: str, code_page: Callable[[bytes], str], encoding: str | None = None
) -> Iterator[str]:
    """Yield each block's text, with Unix line ends. `code_page` is asked about bytes that are not UTF-8."""
    first = next(blocks, b"")
    refuse_binary(first[:4096], name, encoding)
    codec = encoding or unicode_form(first)
    errors = "surrogateescape" if codec == "utf-8-sig" and not encoding else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(codec)(errors), translate=True)
    for block in itertools.chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            cause = f"the file is not valid {codec} text, or is cut short"
            raise InputError(name, cause, "Save it again as UTF-8.") from error
        if "\0" in text:
            raise InputError(name, _BINARY, RIGHT_FILE)
        if not text.isascii() and (stray := re.search(_STRAY, text)):
            text = _mend_strays(text, text[max(0, stray.start() - 100) :][:_SAMPLE], code_page)
        yield text.lstrip("\ufeff").removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a whole file, with Unix line ends and no byte-order mark."""

    def code_page(sample: bytes) -> str:
        if page := guess_code_page(sample):
            return page
        raise InputError(
            name,
            "the text is neither UTF-8 nor in a Latin alphabet, so its names would be garbled",
            'Save it as UTF-8, or name its code page in the scenario, like encoding = "cp1251".',
        )

    return "".join(decode_blocks(iter([data]), name, code_page, encoding))


def refuse_binary(head: bytes, name: str, encoding: str | None = None) -> None:
    """Tell from its first bytes that a file is not text, before all of it is read."""
    text = head.decode(encoding or unicode_form(head), errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19\x1b-\x1f]", text)) > len(text) / 50:
        raise InputError(name, _BINARY, RIGHT_FILE)


def _mend_strays(text: str, sample: str, code_page: Callable[[bytes], str]) -> str:
    """Read the bytes that are not UTF-8 in a code page. A table merged from several may hold both."""
    page = code_page(sample.encode(errors="surrogateescape"))
    # In a code page, a few pairs of letters are valid UTF-8 by chance.
    if len(re.findall(_STRAY, sample)) > 5 * len(re.findall("[\x80-\ud7ff]", sample)):
        return text.encode(errors="surrogateescape").decode(page, errors="replace")
    return re.sub(_STRAY, lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(page, errors="replace"), text)
