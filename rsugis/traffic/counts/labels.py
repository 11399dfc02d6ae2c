"""What a label in a count file means: a direction, a total, a day of the week or a model's period.

Words are in the usual European languages, and are compared without case or accents.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from rsugis.reading.header import VEHICLE_WORDS, name_key, plain_words, vocabulary

COUNT_WORDS = vocabulary(
    "v t q vol volume volumes count counts flow traffic total tot anzahl débit intensidad "
    + " ".join(VEHICLE_WORDS)
)
DAILY_WORDS = vocabulary(
    "aadt adt aawt awt aawdt awdt aadf daily tmd tmda tmdm tmja tmjo mja imd dtv dtvw tgm kvl vpd"
    " mjo sdr sdrr"
)
# Headings of figures that stand beside counts, and are neither counts nor labels.
MEASURE_WORDS = vocabulary(
    "speed spd mph kph kmh vitesse velocidad velocidade geschwindigkeit snelheid occ occupancy ocupación taux"
    " pct percent share length len weight headway gap temp capacity cap"
)
CLASS_WORDS = vocabulary(
    "car cars auto autos van vans truck trucks lorry lorries bus buses coach taxi motorcycle motorbike moto"
    " hgv hgvs lgv lgvs ogv psv light medium heavy vl pl pkw lkw sv"
    " ligeros pesados ligeiros leggeri pesanti"
)
ALL_CLASSES = vocabulary("tv kfz anyvehicle")  # "tous véhicules", "Kraftfahrzeuge", and DATEX II's word
UNMOTORISED_WORDS = vocabulary(
    "pedestrian pedestrians ped peds bicycle bicycles bike bikes cyclist cyclists pedal vélo vélos piéton"
    " piétons fahrrad radfahrer fussgänger fiets fietsers voetgangers bicicleta bicicletas peatones"
)

ALL_WORDS = vocabulary(
    "all both combined sum total totals totale totaal totalt ambos ambas ambdós todos todas suma soma beide"
    " alle gesamt summe querschnitt tous toutes cumul cumulé somme deux double entrambi entrambe tutti doppio"
    " doble duplo båda begge molemmat yhteensä kaikki oba obie razem celkem bidirectional bidirectionnel"
    " bidireccional bidirecional bidirezionale twoway"
)
# Words that go with those above, or with a direction, and add nothing.
FILLER = vocabulary(
    "direction directions dir way ways sens sentido sentidos sentits senso sensi direzione direzioni richtung"
    " richtungen fahrtrichtung ri richting richtingen riktningar retninger suunnat kierunki směry lane lanes"
    " class classes type types vehicle vehicles véhicules motor traffic les los os i de of confondus dois dos"
)
_WEEKEND = vocabulary(
    "saturday sunday weekend weekends samedi dimanche samstag sonnabend sonntag wochenende sábado domingo"
    " sabato domenica zaterdag zondag lördag söndag lørdag søndag lauantai sunnuntai sobota niedziela neděle"
    " dissabte diumenge holiday festivo feiertag férié"
)
_WEEKDAY = vocabulary(
    "monday tuesday wednesday thursday friday weekday weekdays workday working lundi mardi mercredi jeudi"
    " vendredi ouvré ouvrable montag dienstag mittwoch donnerstag freitag werktag lunes martes miércoles"
    " jueves viernes laborable segunda terça quarta quinta sexta útil lunedì martedì mercoledì giovedì"
    " venerdì feriale maandag dinsdag woensdag donderdag vrijdag werkdag måndag tisdag onsdag torsdag fredag"
    " vardag mandag tirsdag maanantai tiistai keskiviikko torstai perjantai poniedziałek wtorek środa"
    " czwartek piątek dilluns dimarts dimecres dijous divendres laborables"
)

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
    "in out inbound outbound ib ob inward outward entrant sortant entrada salida saída entrata uscita"
    " einwärts auswärts stadteinwärts stadtauswärts clockwise anticlockwise counterclockwise cw ccw acw"
    " increasing decreasing creciente decreciente crescente decrescente ascendente descendente croissant"
    " décroissant aller retour ida vuelta volta andata ritorno hin rück heen terug forward backward reverse"
    " up down positive negative pos neg one oneway single unique único einbahn"
)

_PERIODS = {
    **dict.fromkeys(("ea", "early", "earlyam"), "ea"),
    **dict.fromkeys(("am", "morning"), "am"),
    **dict.fromkeys(("md", "mid", "midday", "ip", "interpeak"), "md"),
    **dict.fromkeys(("pm", "afternoon"), "pm"),
    **dict.fromkeys(("ev", "eve", "evening"), "ev"),
    **dict.fromkeys(("nt", "night", "overnight"), "nt"),
    **dict.fromkeys(("op", "offpeak"), "op"),
}
#: In a heading that is written as one word, what may stand around its period or its direction.
VOLUME_FILLER = r"(?:volume|vol|flow|total|tot|vehicles|veh|count|traffic|period|v)*"
_WAY = rf"{VOLUME_FILLER}(ab|ba|[nsew]b)?{VOLUME_FILLER}"
_PERIOD = re.compile(rf"{_WAY}({'|'.join(_PERIODS)})(?:peak|pk)?(hour|hr)?{_WAY}")


class Period(NamedTuple):
    """A part of the day in a model."""

    name: str  # such as "am"
    way: str  # the direction that its label names, or ""
    is_one_hour: bool


def means_all(label: str) -> bool:
    """Whether a label stands for all directions, lanes or classes together: "Total", "beide Richtungen"."""
    words = plain_words(label)
    if re.match(r"(two|2|bi)(ways?|sens|direction|sentidos|richtungen)", "".join(words)):
        return True
    return bool(ALL_WORDS.intersection(words)) and set(words) <= ALL_WORDS | FILLER


def is_weekend_label(label: str) -> bool | None:
    """Whether a day's name, or its first letters, is of the weekend. None if that cannot be told."""
    words = [word for word in plain_words(label.replace("week-end", "weekend")) if len(word) > 1]
    weekend, weekday = (
        any(name.startswith(word) and (len(word) > 2 or len(words) == 1) for word in words for name in names)
        for names in (_WEEKEND, _WEEKDAY)
    )
    # Two letters are English or German, where "Di" and "Do" are not dimanche and domingo.
    if len(words) == 1 and words[0] in ("di", "do", "we"):
        return False
    return None if weekend == weekday else weekend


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


def parse_period(label: str) -> Period | None:
    """Read a label such as "AB_AM_FLOW" or "PM peak hour"."""
    match = _PERIOD.fullmatch(name_key(label))
    return match and Period(_PERIODS[match[2]], understand(match[1] or match[4] or "") or "", bool(match[3]))
