"""How hard the search works, and when it gives up. No bound's truth depends on any of these.

Work is counted in array entries and not in seconds, so that a run can be repeated. One core gets through
about 200 million entries in a second.
"""

DEFAULT_GAP = 0.01
EXACT_START_GAP = 0.005  # at which `exact` hands over to the integer programme
MAX_CONTROLLED = 200  # each vehicle is routed against all the others, several times over
MAX_COEFFICIENTS = 2_000_000  # of the integer programme
MAX_WAYS_TO_FIT = 1_000  # beside routes, `exact` solves one programme for each way to fit the fleets

# The relaxation of all plans with one number of controlled vehicles.
ROOT_BALANCE = 0.4  # dual step over primal step
ROOT_ITERATIONS = 20  # between looks at the bound
ROOT_MOST_ITERATIONS = 2_000
MARGIN = 0.9  # a unit is relaxed if, on its own, it is worth this share of the plan's marginal unit
MOST_VEHICLES = 0.6  # past this share of their entries, leaving the rest out saves less than it takes
ALIKE = 0.02  # periods whose demand is laid out alike, to within this share, are one block

# A node of the tree.
NODE_BALANCE = 0.7
NODE_ITERATIONS = 60  # in each of its first rounds
FLEET_ITERATIONS = 20  # the same under rotation, whose bound is smooth and settles sooner
SPARE_COLUMNS = 15  # the working set starts at twice the fractional plan's columns, and this many more
ROUNDS_TO_DOUBLE, MOST_DOUBLINGS = 3, 3  # of the columns in it that are not bought
SPARE_FOR_EACH_ROW = 3  # columns beyond those that a requirement needs, so that the working set can meet it
SHRINK = 0.6  # a core is rebuilt once no more than this share of it is in use
SMALL_CORE = 3_000_000  # a problem up to this size is merged and rid of twins before its first round
ROUND_OVERHEAD = 500_000  # Python's part in a round, as entries that take as long
MOST_ROUNDS = 6  # before it is split

# Branching.
COUNTED_PRICES = 4  # units are counted by price, as a rule their type; the money alone limits rarer prices
NEARLY_WHOLE = 0.02
FEW_UNITS = 30  # up to here, a whole count lowers the bound enough to be worth a split at once
FLEET_DOUBT = 0.5  # a fleet's undecided vehicles loosen the bound by about this share of their price
FLEET_SPLIT = 0.6  # of the way from a fleet's least count to its fractional one
FIRST_REVIEW = 250_000_000  # work after which the tree first asks whether to go on
WORK_AT_ONE_PERCENT = 3_200_000_000  # and more in proportion for a narrower gap
MOST_WORK = 25_600_000_000
HELD_ENTRIES = 40_000_000  # in the open nodes, at about 8 bytes each
CUTTING_ENTRIES = 60_000  # up to which HiGHS is tried where the tree stalls under floors
CUTTING_WORK = (
    150_000  # its nodes times those entries for a gap of 1%; up to ten times that for a narrower one
)

# Diving.
DIVE_FIRST_ROUNDS, DIVE_ROUNDS = 4, 2  # of the relaxation: before the first step, and between steps
DIVE_COLUMNS = 4  # kept for each one in the fractional plan
DIVE_WHOLE = 0.95  # a fraction that is as good as bought
DIVE_STEP = 0.15  # the share of the undecided units that each step buys

# Local search.
PASSES = 6  # over the list of moves, while each gains
MOVES_BETWEEN_CHECKS, RANDOM_MOVES_BETWEEN_CHECKS = 500, 100  # of the clock
NODE_MOVES = 20  # tried on a node's rounded plan
LIKELY = 0.02  # a column of which the relaxation buys this much is worth a move
VEHICLE_WORK = 50_000_000  # moves among transit vehicles, times the entries in their columns
FLEET_WORK = 100_000_000  # for changes to the counts of rotating fleets
CORE_COLUMNS, CORE_FOR_EACH_UNIT = 400, 6  # among which it chooses, under requirements or rotation
RANDOM_MOVES = 2_000  # under requirements, where no list of moves finds the way between plans that meet them
MOVES_FOR_EACH_COLUMN = 6  # at most, so that a small problem is quick
WARMTH = 0.03  # the share of a unit's worth by which such a move may, at first, worsen the plan
MOVES_TO_WARM = 100  # for each unit; with fewer, the search cannot undo what it accepts
REROUTE_ROUNDS = 2
RESTART_WORK, RESTARTS = 20_000_000, (2, 16)  # for random restarts that find nothing better
SHAKE = 0.23  # about the share of the best plan's units that a restart around it drops
SMALL_PROBLEM = 10_000  # on which every open number of controlled vehicles gets restarts
LAST_EXCHANGES = 50
LOWER_MOVE_COSTS = (0.5, 0.25)  # of the usual, tried where they would close the gap

# The cheapest plan that meets the requirements, and the least budget for a target.
CHEAPEST_MOVES = 400  # in which to find a cheaper plan; four times as many among poles alone
LEAST_SAVING = 0.002  # that is worth them
ROUTES_TO_MEET_ROUNDS = 4  # of routing each vehicle again
LAST_RESORT_COEFFICIENTS, LAST_RESORT_NODES = 50_000, 1_000  # for HiGHS to find such routes
BUDGET_PRECISION = 0.0025
MOST_RAISES = 8  # of a budget that falls short of the target
SHARE_OF_TIME = 1 / 3  # of what is left, for each budget that is tried
