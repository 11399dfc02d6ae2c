"""Small towns with radios, and gaps worked out with shapely alone."""

import numpy as np
import shapely

from rsugis.city.buildings import read_buildings
from rsugis.places.cells import PlacesRadio
from rsugis.radio.models import DiscRadio, SightLineRadio
from rsugis.reading.source import as_source
from tests.city.towns import at
from tests.planning.cases import layer


def source(table, **options):
    return as_source({"path": table, **options}, "places")


def line(*points):
    return shapely.LineString(at(*points))


def disc(city, range_m=300.0):
    return DiscRadio(city, range_m, np.ones(len(city.roads)))


def fitted(plain, points=None, districts=None):
    return PlacesRadio(plain, plain.city, np.ones(len(plain.city.roads)), points, districts)


def sight_lines(city, *outlines):
    buildings = read_buildings(source(layer(outlines)), city, range_m=300)
    return SightLineRadio(city, 300.0, np.ones(len(city.roads)), buildings, 100.0)


def discs(xy, range_m=300):
    return shapely.union_all(shapely.buffer(shapely.points(xy), range_m, quad_segs=64))


def longest_gap_m(corridor, xy):
    gaps = shapely.line_merge(corridor.difference(discs(xy)))
    return shapely.length(shapely.get_parts(gaps)).max(initial=0)
