"""The role of each column of a traffic file, by its heading."""

import pandas as pd

from rsugis.reading.columns import find_column, named_column, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source, listed

# The usual names for each role. Where a file has several, the first is taken, except for `count`.
NAMES = {
    "count": "aadt adt aawt aawdt awdt aadf daily_traffic daily_volume daily volume vol count counts vehicles"
    " total_volume all_motor_vehicles flow traffic tmda tmd tmja imd dtv",
    "station": "station station_id stationid site site_id count_point_id location_id counter counter_id"
    " segment_id estacion posto zählstelle piste",
    "direction": "direction dir direction_of_travel travel_direction sentido sens richtung suunta"
    " fahrtrichtung richting rijrichting direzione senso sentit riktning retning směr travel_dir",
    "lane": "lane lane_id lane_number lane_no fahrstreifen spur carril corsia rijstrook kaista"
    " travel_lane lane_of_travel lane_code detector nb_detector",
    "vehicle_class": "vehicle_class vehicle_type veh_class fahrzeugart voertuigcategorie ajoneuvoluokka",
    "time": "timestamp datetime date_time start_time time_start time start hour hr hh time_of_day "
    "interval period"
    " time_period time_utc timestamp_utc utc recorded_at hora heure zeit uhrzeit aika stunde ora uur tijd"
    " godzina local_time time_from hour_ending time_period_ending",
    "minute": "minute mm",
    "end": "end_time time_end end time_to",
    "duration": "duration_minutes interval_minutes minutes",
    "date": "date count_date day weekday day_of_week fecha data datum day_type jour dia tag wochentag"
    " report_date local_date dato",
    "month": "month mois mes monat mese maand",
    "year": "year yr count_year año ano année jahr vuosi yyyy anno jaar rok",
    "name": "name road_name street_name street road location",
    "ref": "ref route route_number rte",
    "bearing": "bearing heading azimuth",
    "level": "level layer",
    "oneway": "oneway one_way",
    "from_node": "from_node from_node_id fromnode fromnodeno a_node anode a u",
    "to_node": "to_node to_node_id tonode tonodeno b_node bnode b v",
    "trip": "trip_id trip trace_id track_id trajectory_id journey_id track_fid vehicle_id vehicle taxi_id"
    " device_id device plate id",
    "polyline": "polyline",
}


def column(table: pd.DataFrame, source: Source, role: str) -> str | None:
    """The column that the user named for a role, else the one with the most usual name."""
    if role in source.columns:
        return find_column(table, source, role, ())
    taken = {name_key(name) for names in source.columns.values() for name in listed(names)}
    keys = {name_key(name): name for name in table.columns}
    usual = list(map(name_key, NAMES.get(role, "").split()))
    # M, MM and D say too little alone. Beside one another they are a date, and MM beside M is the minute.
    if keys.keys() & {"d", "dd"} and keys.keys() & {"m", "mm", "month"}:
        month = "m" if "m" in keys or "month" in keys else "mm"
        usual = [key for key in usual if key != month] + {"month": [month], "date": ["d", "dd"]}.get(role, [])
    found = next((keys[key] for key in usual if key in keys and key not in taken), None)
    return found and named_column(table, source, found)


def time_column(table: pd.DataFrame, source: Source) -> str | None:
    """The column of times unless it is blank, else that of dates if they come with times of day."""
    time, date = column(table, source, "time"), column(table, source, "date")
    if time and read_text(table, time).ne("").any():
        return time
    stamps = read_text(table.head(1000), date) if date else pd.Series(dtype=str)
    return date if stamps.str.extract(r"(\d:\d\d.*)|^(\d{10,})$").nunique().sum() > 1 else None
