import numpy as np

from rsugis.city.city import group_signals
from rsugis.places.points import count_signals, name_signals
from tests.city.towns import at, blocks, box, road, town
from tests.places.cases import disc, sight_lines

CROSSINGS = [(400, 0), (400, 30)]


def dual_carriageway():
    """Cross Street meets both carriageways at x = 400. One more signal stands at x = 1,000."""
    roads = [road((a, y), (b, y), name="High Road") for y in (0, 30) for a, b in ((0, 400), (400, 1000))]
    roads += [road((400, a), (400, b), name="Cross Street") for a, b in ((-200, 0), (0, 30), (30, 200))]
    return town(roads, signals=[*CROSSINGS, (1000, 0)])


def test_the_signals_of_both_carriageways_are_one_named_junction():
    city = dual_carriageway()
    junctions = group_signals(city.nodes)
    assert (city.signals, len(junctions)) == (3, 2)
    assert city.describe()["Traffic signals"] == "2 signalised junctions"
    assert set(name_signals(city, junctions)[0].split(" × ")) == {"High Road", "Cross Street"}


def test_a_junction_in_range_is_equipped_only_by_a_pole_that_stands_at_it():
    city = dual_carriageway()
    counts = count_signals(city, disc(city), at((400, 50), (400, -10), (800, 0)))
    assert counts == {"junctions": 2, "in_range": 2, "equipped": 1}
    assert count_signals(city, disc(city), np.empty((0, 2))) == {"junctions": 2, "in_range": 0, "equipped": 0}


def test_one_pole_between_two_junctions_equips_only_the_nearer():
    city = town([road((0, 0), (55, 0))], signals=[(0, 0), (55, 0)])
    assert group_signals(city.nodes).equipped(at((26, 0))).tolist() == [True, False]


def test_a_building_hides_a_junction():
    city, pole = town(blocks(1, 200), signals=[(200, 0), (200, 200)]), at((0, 0))
    assert count_signals(city, disc(city), pole)["in_range"] == 2
    assert count_signals(city, sight_lines(city, box(10, 10, 190, 190)), pole)["in_range"] == 1


def test_a_town_with_no_signal_has_no_count():
    city = town(blocks(1, 200))
    assert count_signals(city, disc(city), at((0, 0))) is None
