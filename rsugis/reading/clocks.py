"""Times on the clock, as people, spreadsheets and timetables write them. Standard library only."""

import re

#: A time in lower case, for finding one in a longer text. It has no groups.
CLOCK = (
    r"(?:\d{1,3}:[0-5]?\d:(?:[0-5]?\d|60)(?:[.,]\d*)?"  # with seconds
    r"|\d{1,3}:[0-5]\d|\d\d?(?:[.h]?[0-5]\d)?)"  # without
    r"\s*(?:[ap]\.?m?\.?|h|uhr)?"
)


def clock_seconds(text: str) -> int | None:
    """Seconds from midnight of "7:05", "0705", "7h05", "7.05 pm", "7" or "25:10:00". None if it is no time.

    Hours run on past 24, as a timetable's do. "0:30 am" and "13:00 pm" can each mean only one thing.
    """
    text = text.strip().lower()
    if not re.fullmatch(CLOCK, text):
        return None
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) > 2:
        numbers = [numbers[0][:-2], numbers[0][-2:]]
    hour, minute, second = map(int, [*numbers, "0", "0"][:3])
    if "a" in text or "p" in text:
        if hour > (12 if "a" in text else 23):
            return None
        hour = hour % 12 + (12 if "p" in text else 0)
    return hour * 3600 + minute * 60 + second
