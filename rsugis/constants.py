"""Numbers that several parts must agree on."""

#: The version of plan folders and scenario files. It rises only when an earlier release could misread them.
FORMAT_VERSION = 2

HOUR_SECONDS = 3_600
DAY_SECONDS = 24 * HOUR_SECONDS
