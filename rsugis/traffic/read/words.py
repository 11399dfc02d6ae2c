"""The words of traffic files, in the usual European languages. All are without case or accents."""

import re

from rsugis.reading.header import VEHICLE_WORDS, plain_words, vocabulary

COUNT_WORDS = vocabulary(
    "v t q vol volume volumes count counts flow traffic total tot anzahl débit intensidad "
    + " ".join(VEHICLE_WORDS)
)
DAILY_WORDS = vocabulary(
    "aadt adt aawt awt aawdt awdt aadf daily tmd tmda tmdm tmja tmjo mja imd dtv dtvw tgm kvl vpd"
    " mjo sdr sdrr"
)
HOUR_WORDS = vocabulary("h hr hrs hour hours hora heure stunde std uhr uur ora klo kl godz hod")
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
    " jueves viernes laborable segunda terça quarta quinta sexta útil lunedì martedì mercoledì giovedì "
    "venerdì"
    " feriale maandag dinsdag woensdag donderdag vrijdag werkdag måndag tisdag onsdag torsdag fredag vardag"
    " mandag tirsdag maanantai tiistai keskiviikko torstai perjantai poniedziałek wtorek środa czwartek "
    "piątek dilluns dimarts dimecres dijous divendres laborables"
)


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
