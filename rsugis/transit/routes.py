"""Find the routes and operators that a user names, and give operators names short enough to say."""

import re

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.errors import InputError
from rsugis.reading.header import name_key
from rsugis.reading.source import suggest
from rsugis.reading.values import quote

_ACRONYM = re.compile(r"[A-Z]{2,8}")
_WHOLE_NUMBER = re.compile(r"^0*(\d+)(?:[.,](?:00?|0{4,}))?$")  # 1.000 may be a thousand


def match_routes(routes: pd.DataFrame, text: str) -> Flags:
    """Mark the routes that have this name, or else this id. There may be none."""
    named = (routes[["name", "long_name"]].map(str.casefold) == text.casefold()).any(axis=1)
    matches = (named if named.any() else routes["route_id"] == text).to_numpy(bool)
    # A spreadsheet saves route 007 as 7, and pandas saves route 7 as 7.0.
    if not matches.any() and (whole := _WHOLE_NUMBER.fullmatch(text)):
        names, ids = (routes[column].str.extract(_WHOLE_NUMBER)[0] for column in ("name", "route_id"))
        matches = ((names if names.eq(whole[1]).any() else ids) == whole[1]).to_numpy(bool)
    return matches & bool(text)


def find_routes(routes: pd.DataFrame, text: str, source: str) -> Flags:
    """Mark the routes that `text` names, of which there must be one. An error blames `source`."""
    if not (matches := match_routes(routes, text)).any():
        remedy = f"Give a route's name or route_id. {suggest(text, routes['name'], 'routes')}"
        raise InputError(source, f"no feed has a route {quote(text)}", remedy)
    return matches


def find_operator(routes: pd.DataFrame, text: str, source: str) -> Flags:
    """Mark the routes of the one operator with this name, id or short name. An error blames `source`."""
    key = name_key(text) or None
    found = (routes[column].map(name_key) == key for column in ("operator", "agency_id", "short_operator"))
    matches = next((each for each in found if each.any()), np.zeros(len(routes), bool))
    names = routes["operator"][matches].unique()
    if not len(names):
        remedy = f"Give an agency's name or agency_id. {suggest(text, routes['operator'], 'operators')}"
        raise InputError(source, f"no feed has an operator {quote(text)}", remedy)
    if len({name_key(name) for name in names}) > 1:
        cause = f"{quote(text)} stands for several operators: {', '.join(map(quote, names))}"
        raise InputError(source, cause, "Give the operator's name.")
    return routes["operator"].isin(names).to_numpy()


def shorten_operators(routes: pd.DataFrame) -> pd.Series:
    """Name each route's operator by the acronym that is its id or first word, if no other has the same."""
    agencies = routes.drop_duplicates("operator")
    short = pd.Series(
        {
            name: next(filter(_ACRONYM.fullmatch, [name.split()[0], agency_id]), name)
            for name, agency_id in zip(agencies["operator"], agencies["agency_id"], strict=True)
        }
    )
    return routes["operator"].map(short.mask(short.duplicated(keep=False), short.index))


def label_routes(routes: pd.DataFrame) -> pd.Series:
    """Name each route. Where operators share a name, lead with the fewest words that tell them apart."""
    labels = routes["name"].copy()
    shared = routes[routes.groupby("name")["operator"].transform("nunique") > 1]
    words = {name: name.split() for name in shared["short_operator"].unique()}
    for name, rivals in shared.groupby("name")["short_operator"]:
        distinct = [words[operator] for operator in rivals.unique()]
        count = next(
            (n for n in range(1, 9) if len({tuple(each[:n]) for each in distinct}) == len(distinct)), None
        )
        labels[rivals.index] = [" ".join([*words[operator][:count], str(name)]) for operator in rivals]
    return labels
