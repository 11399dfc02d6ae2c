"""What a label of direction means: a point of the compass, one of two ways, or both together."""

import re
from collections.abc import Collection, Mapping

from rsugis.errors import InputError
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, suggest
from rsugis.reading.values import quote
from rsugis.traffic.read.words import FILLER, means_all, vocabulary

BOTH = "both"
COMPASS = {point: 45.0 * eighth for eighth, point in enumerate(("n", "ne", "e", "se", "s", "sw", "w", "nw"))}
ALONG_LINE = ("ab", "ba")

_NORTH = "north|nord|norte|nor|noord|norr|pohjoinen|pohjoiseen|połnoc|sever|eszak"
_SOUTH = "south|sud|sued|sur|sul|zuid|syd|soder|sodr|sør|etela|etelaan|południe|jih|juh"
_EAST = "east|est|este|leste|ost|oost|oster|øst|ita|itaan|wschod|vychod|kelet"
_WEST = "west|ouest|oeste|oest|ovest|vast|vaster|vest|lansi|lanteen|zachod|zapad|nyugat"
_ENDING = "(?:b|bd|bnd|bound|wards?|en|warts|waarts|ut|gaende|over)?"
_POINT = re.compile(rf"(?:({_NORTH}|n)|({_SOUTH}|s))?(?:({_EAST}|e)|({_WEST}|w))?{_ENDING}")
# O is Ost in German and ouest in French. The column's other labels show which language a letter is in.
_LETTERS_BESIDE = {
    "o": {"w nw sw v": "e", "e ne se l": "w"},
    "no": {"w nw sw": "ne", "e ne se": "nw"},
    "so": {"w nw sw": "se", "e ne se": "sw"},
    "l": {"o": "e"},
    "ø": {"v": "e"},
    "v": {"o ø": "w", "z": "e"},
    "z": {"v": "w", "n": "s"},
}
_TOWARDS = vocabulary("to toward towards vers nach hacia para verso naar mot richtung direction richting")
_ONE_WAY = vocabulary(
    "in out inbound outbound ib ob inward outward entrant sortant entrada salida saída entrata uscita "
    "einwärts"
    " auswärts stadteinwärts stadtauswärts clockwise anticlockwise counterclockwise cw ccw acw increasing"
    " decreasing creciente decreciente crescente decrescente ascendente descendente croissant "
    "décroissant aller"
    " retour ida vuelta volta andata ritorno hin rück heen terug forward backward reverse up down positive"
    " negative pos neg one oneway single unique único einbahn"
)


def read_labels(labels: Collection[str], source: Source) -> dict[str, str | None]:
    """Each label's meaning, by the option `directions` or else by its words. None if it is not understood.

    A meaning is `BOTH`, a key of `COMPASS`, one of `ALONG_LINE`, or a name for a way that cannot be placed.
    """
    meanings = {label: understand(label, labels) for label in labels}
    stated = source.directions
    if isinstance(stated, Mapping):
        by_key = {label.casefold(): label for label in labels}
        for label, meaning in stated.items():
            if label.casefold() not in by_key:
                cause = f"directions names {quote(label)}, which no row has"
                raise InputError(source.name, cause, suggest(label, labels, "directions"))
            meanings[by_key[label.casefold()]] = stated_meaning(meaning, label, source)
    elif stated:
        meanings = {
            label: known or stated_meaning(stated, label, source) for label, known in meanings.items()
        }
    return meanings


def stated_meaning(meaning: str, label: str, source: Source) -> str:
    known = understand(meaning)
    if known is None:
        remedy = 'Give "both", "one", or a point of the compass such as "north".'
        raise InputError(source.name, f"{quote(meaning)} is not what a direction can mean", remedy)
    return known if known in (BOTH, *COMPASS, *ALONG_LINE) else f"way {label.casefold()}"


def understand(label: str, others: Collection[str] = ()) -> str | None:
    """The meaning of a label, where `others` are all the labels in its column."""
    words, keys = plain_words(label), set(map(name_key, others))
    if means_all(label) or re.fullmatch(r"\D*1\s*[+&]\D*2", label):
        return BOTH
    if joined := _two_points(label, others):
        return None if joined == "?" else joined
    telling = [word for word in words if word not in FILLER | _TOWARDS | {"total", "l", "el", "le"}]
    key = "".join(telling or words)
    if key in ALONG_LINE:
        return key
    if point := compass_point(key):
        return point
    for letters, point in _LETTERS_BESIDE.get(key, {}).items():
        if keys.intersection(letters.split()):
            return point
    if key in ("o", "no", "so"):
        return f"way {key}"
    # C is the UK's "combined", and B is "both", unless they run on from A.
    if key in ("b", "c") and "a" not in keys:
        return BOTH
    is_numbered = re.fullmatch(r"[a-z]+\d", "".join(words)) and words[0] in FILLER | {"r", "d"}
    if key in _ONE_WAY or is_numbered or (len(words) > 1 and words[0] in _TOWARDS) or label in ("+", "-"):
        return f"way {label.casefold()}"
    return None


def compass_point(key: str) -> str:
    """The key of `COMPASS` for "NB", "northbound" or "sudouest", else ""."""
    match = _POINT.fullmatch(key)
    # One letter takes no ending but B, or "sen" and "nut" would be directions.
    if not match or (len(key) > 2 and key[-1] not in "bd" and max(map(len, match.groups(""))) < 2):
        return ""
    return "".join(letter for letter, found in zip("nsew", match.groups(), strict=True) if found)


def _two_points(label: str, others: Collection[str]) -> str | None:
    """Read opposite points: "N/S" is both, "N to S" is south, and "N-S" alone, which may be either, "?"."""

    def ends(text: str) -> list[str]:
        words = plain_words(text)
        words = list(words[0]) if len(words) == 1 and words[0] in ("ns", "sn", "ew", "we") else words
        return [point for point in map(compass_point, words) if point]

    points = ends(label)
    if len(points) != 2 or abs(COMPASS[points[0]] - COMPASS[points[1]]) != 180:
        return None
    if ">" in label or _TOWARDS.intersection(plain_words(label)[1:]) or points[::-1] in map(ends, others):
        return points[1]
    return BOTH if re.search(r"(?i)[/+&]|\b(and|et|und|y|en|both|total)\b", label) else "?"
