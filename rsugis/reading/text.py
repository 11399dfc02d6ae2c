"""Bytes to text, in the encodings that editors and spreadsheets save."""

import codecs
import io
import itertools
import re
from collections.abc import Callable, Iterator

from rsugis.errors import InputError

# UTF-32's marks come first, as one of them begins with UTF-16's.
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-16": (codecs.BOM_LE, codecs.BOM_BE)}
_STRAY = "[\udc80-\udcff]"  # what "surrogateescape" makes of a byte that is not UTF-8
_SAMPLE = 10**6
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
            raise _binary(name)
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
        raise _binary(name)


def _mend_strays(text: str, sample: str, code_page: Callable[[bytes], str]) -> str:
    """Read the bytes that are not UTF-8 in a code page. A table merged from several may hold both."""
    page = code_page(sample.encode(errors="surrogateescape"))
    # In a code page, a few pairs of letters are valid UTF-8 by chance.
    if len(re.findall(_STRAY, sample)) > 5 * len(re.findall("[\x80-\ud7ff]", sample)):
        return text.encode(errors="surrogateescape").decode(page, errors="replace")
    return re.sub(_STRAY, lambda stray: bytes([ord(stray[0]) & 0xFF]).decode(page, errors="replace"), text)


def _binary(name: str) -> InputError:
    return InputError(
        name, "the file holds binary data, not text", "Check that it is the right file, or export it again."
    )
