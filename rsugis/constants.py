"""Numbers and names that several parts must agree on."""

#: The version of plan folders and scenario files. It rises only when an earlier release could misread them.
FORMAT_VERSION = 4

_MAIN = ("motorway", "trunk", "primary", "secondary", "tertiary")
#: OpenStreetMap's classes of drivable road, the most important first.
ROAD_CLASSES = (*_MAIN, *(f"{main}_link" for main in _MAIN), "unclassified", "residential", "living_street")

#: Above this share of local streets with no building near them, a city's buildings look incomplete.
MAX_BARE_STREET_SHARE = 0.2

#: What a fitted bus keeps to from day to day, the strictest first.
ROTATIONS = ("none", "route", "fleet")

HOUR_SECONDS = 3_600
DAY_SECONDS = 24 * HOUR_SECONDS
