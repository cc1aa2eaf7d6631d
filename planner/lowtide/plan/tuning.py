"""The planner's constants, each with what it trades off.

Code reads them as `tuning.NAME` when it runs, so that `make bench-tuning` can vary one at a time. A name in brackets is
the suite of it that does, and docs/benchmarks.md has the figures. A constant with none has not been measured. Work is
counted in searches, each for one task's place, so that a plan does not depend on the machine's speed.
"""

NORM = 6
"""The peak term is this norm of a region's power over the slots. It is the paper's, and part of the objective."""

# The problem

ROOM_LOOKAHEAD = 7 * 86400.0
"""Seconds past the horizon for which a forecast of room is read. Longer suits longer runs, and slows each search."""
MAX_POOL_SETS = 128
"""Sets of pools with a limit of their own, in one region. More use tangled pools more fully, and slow each search."""
POD_SIZES_TRIED = 32
MAX_POD_SIZES = 12
"""Pod sizes by which a region's packing is counted, of the commonest tried. More are truer, and slow each search."""
CANDIDATES_AT_ONCE = 50_000
"""Places costed in one array: memory against numpy's overhead. It changes no plan."""

# The relaxation

MAX_CELLS = 96
"""Cells of time for each region and resource. With more slots than this, several share a price. [queues]"""
MAX_CANDIDATES = 120_000
"""Groups are merged until they have no more places than this: truer prices against the time for each iteration.
[queues]"""
ROUGH_CANDIDATES = 30_000
ROUGH_GRAIN = 16
"""When work is still to come, they are merged towards this many, but for that no further than tasks this many cells
apart. The same trade."""
MIX_COARSENESS = 8
"""How many times more coarsely groups are told apart by their mix of resources than by their duration. [queues]"""
SHARP_STAGES: tuple[tuple[float, int], ...] = ((16.0, 20), (4.0, 40), (1.0, 60))
"""Temperatures in g/kWh, with iterations, when all the work is known. Colder is truer, but converges more slowly.
[queues]"""
SOFT_STAGES: tuple[tuple[float, int], ...] = ((16.0, 15), (4.0, 20))
"""The same when work is still to come: its amount is a guess, so sharper prices would be no truer."""
PRUNE_TEMPERATURES = 12.0
"""A place this many temperatures dearer than its group's best is dropped between stages, to save time. [queues]"""
PRUNE_AT_RECENT_PRICES = 60.0
"""The same in g/kWh before a warm start. Lower is quicker, but may drop a place that new prices would favour.
[weeks]"""
LOOSE_BOUND = 0.9
"""Below this share of the objective, a second bound without prices is tried: a tighter gap against time. [weeks]"""

# The game

TEAMS_SHARE = 0.25
"""The teams' side of the penalised cost in a large game: a smaller equilibrium gap against the leader's cost."""
TEAMS_WEIGHT_SHARE = 0.25
LEAST_TEAMS_WEIGHT = 0.5
"""A weighted hour on that side counts as `objective.waiting`, but at least as this share of `objective.migration` and
this many g/kWh. The same trade."""
SHARP_GAME_ITERATIONS = 60, 20
SOFT_GAME_ITERATIONS = 8, 4
"""For the teams' prices and for the leader's answer, when all the work is known and when some is still to come."""
CURVE_TOLERANCE = 1e-3
"""The teams' prices are good enough once no cell's load misses its curve by about this share."""
DIVISIBLE = 4
"""With this many tasks of each kind on average, a queue is taken to split as the fluid does."""
GAME_COLUMNS = 600
DIVISIBLE_GAME_COLUMNS = 5000
GAME_ROUNDS = 2
DIVISIBLE_GAME_ROUNDS = 12
BRANCH_WORK = 4_000_000
"""The most places for which the LPs are used, their alternations, and branches × columns² after those: a better
equilibrium against time. See `make bench-paper`."""
GAME_GAP = 0.002
"""The LPs stop once an equilibrium is within this share of the relaxation."""
PROOF_CANDIDATES = 200_000
PROOF_STAGES: tuple[tuple[float, int], ...] = ((0.04, 60), (0.01, 80))
"""The most places in the proof, and its temperatures, as shares of the teams' mean cost, with iterations: a tighter
proof against time."""
ACCEPTED_GAP = 0.026
TEAMS_ALLOWANCE = 0.15
TRADING_ROUNDS = 5
"""Above this equilibrium gap, whole tasks trade places, for at most this many rounds. The leader gives up at most
TEAMS_ALLOWANCE of a percent of its cost for each percent of gap: a truer equilibrium against carbon and time."""
FEW_TASKS = 200
TRADING_TASKS = 4000
"""Up to the first, the allowance is that of the accepted gap. Above the second, local search reaches too few of the
tasks for trading to be worth its time."""
REGRET_PENALTIES = (0.5, 1.0, 2.0, 4.0)
"""The rising weight on the teams' regret. Low explores, and high reaches an equilibrium. See `make bench-paper`."""
OVERFLOW_COST = 1e4
"""g/kWh, and hours to its team, for work that finds no room. It need only exceed any real cost."""
TANGENT_ROUNDS = 6
"""Times that tangents to the peak's norm are added in one solve: a truer peak against time."""
SIMPLEX_PIVOTS = 1500
"""Pivots before a stalled simplex gives way to the interior-point method."""

# The schedule

PRICE_SHARE = 0.98
"""Packing pays this share of the prices, so that between places that they make equal the cleaner fills first.
[queues]"""
TIE_BREAK = 1e-4
"""g/kWh per weighted hour, added to both of the teams' costs, so that among equals earlier and at home wins."""
PEAK_STEP = 0.02
"""Identical tasks are placed together up to this share of the foreseen peak: a flatter load against searches.
[queues]"""
COST_TABLES = 1000
"""Cost tables that a search keeps: memory against time. It changes no plan."""
REPACK_GAIN = 0.5
"""g/kWh that a fresh packing must gain, on average, to replace the promised places: carbon against stability.
[bursts]"""

REPAIR_SEARCHES = 1500
REPAIR_SEARCHES_PER_TASK = 100
"""The budget of each repair in a full solve: deadlines in a tight spot against time in a hopeless one. [tight]"""
RETRY_SEARCHES = 50
"""The same for tasks that an earlier plan could not repair either, and that every plan tries again."""
LATE_SEARCH_SHARE = 0.25
LATE_PLACES_TRIED = 4
"""The share of that budget spent on making late tasks less late, and the places tried for each. [tight]"""
REPAIR_PLACES = 32
"""Starts in each region among which a repair chooses. [tight]"""
REPAIR_EJECTIONS = 5000
"""Tasks that may be moved for one deadline. A wide task among small ones needs many."""
REPAIR_NOISE = 2.0
EJECTION_NOISE = 3.0
"""The most noise in the log of the order of reinsertion, and how many times more there is in that of ejection.
[tight]"""
REPAIR_BYSTANDERS = 6
"""Tasks that every third attempt also takes off at random, to get out of a corner. [tight]"""
FIRST_COME_TASKS = 200
"""Up to this many tasks, the schedule that Kubernetes would make is tried too. Its work grows as their square."""

TARGET_GAP = 0.001
"""Local search stops once the objective is within this share of the lower bound."""
CLOSE_GAP = 0.02
"""Within this share, it also stops after a round that gains less than TARGET_GAP. [queues]"""
RELOCATE_SEARCHES = 4000
EJECT_SEARCHES = 400
PERTURB_SEARCHES = 700
PERTURB_SEARCHES_PER_TASK = 20
PERTURB_ROUNDS = 5
"""The budgets of local search in a full solve: carbon against time. [queues, bursts, weeks]"""
PERTURB_TASKS = 20_000
"""In a longer queue a round would reach too few tasks to gain anything, and each of its ejections is slow."""
EJECT_AT_LEAST = 8
EJECT_SHARE = 0.25
"""Of the tasks that a later solve revisits, this many and this share, the largest, may eject others. With all of them,
a `fleet` week had 5 late jobs for 2. [weeks]"""
EJECT_GAIN = 5.0
"""Others are moved for a task only if it gains as many grams as this many g/kWh would for a mean task. [weeks]"""
MAX_EJECTIONS = 80
"""Tasks that may be moved for one task's carbon. [queues]"""
SOONER_SEARCHES = 1000
"""Tasks whose wait gains too little are brought forward until this many have found no room at once."""
EXACT_SWAPS = 128
"""Up to this many tasks of one shape are assigned to their places at once. The work grows as the cube."""
SWAP_COSTS_AT_ONCE = 2_000_000
"""Entries of a cost matrix made at a time. It changes no plan."""

# From one plan to the next

DEADBAND = 6.0
"""g/kWh by which a forecast may change without that counting as news: stability against carbon. [weeks]"""
SWITCHING_COST = 1.0
LEAST_SWITCHING_COST = 0.25
"""g/kWh that a task of mean energy must gain to leave its promised place, and the least for a large one. [weeks]"""
ROOM_CHANGE = 0.1
"""Prices are stale once some slot's room has changed by this share: fewer full solves against truer prices."""
NEWCOMER_SHARE = 0.5
SMALL_QUEUE = 20
"""Prices serve until the queue has grown by this share. A queue this small is solved again for any newcomer, unless its
prices allowed for arrivals: then they serve for this many more. [weeks]"""
WARM_SLOTS = 2
"""Prices up to this many slots old are a starting point for the next. [weeks]"""
INCREMENTAL_REPAIR_SEARCHES = 300
INCREMENTAL_RELOCATE_SEARCHES = 1000
INCREMENTAL_EJECT_SEARCHES = 300
"""The budgets of an incremental replan: its quality against the delay before a newcomer has a place. [weeks]"""
REFUSALS = 32
"""Room that has come free is offered to tasks until this many have turned it down."""

# Work still to come

FEWEST_ARRIVALS = 20
SHORTEST_RECORD = 12 * 3600.0
"""Nothing is learnt from fewer arrivals, and a shorter record is read as this many seconds: noise against delay."""
RECURRENCE_DAYS = 2
BURST = 4.0
BURST_HOURS = 5
"""In a record of fewer days, an hour counts as at most BURST times the median of at least BURST_HOURS hours.
[bursts]"""
DAILY_SHAPE_DAYS = 3.0
"""With this many days on record, half of the arrivals' daily shape is believed. [busy, weeks]"""
NEGLIGIBLE_ARRIVALS = 0.25
"""Expected work is ignored below this share of the queue's energy, which lets the sharper stages run. [bursts]"""
ARRIVAL_BATCHES = 16
"""Expected work arrives in this many batches over the horizon: truer timing against the relaxation's size."""
ARRIVAL_TURNS = 8
"""Up to this many routes that go to several regions take turns in those batches: the same trade."""
ARRIVAL_PRICE_SHARE = (0.4, 0.8)
ARRIVAL_PRICE_RAMP = 0.25
"""The share of the prices charged for expected work: now, and from this share of the horizon on. Higher keeps more
clean room for work to come, and leaves more of it idle if none does. [weeks]"""
URGENT_QUANTILE = 0.02
URGENT_SLACK = 2.0
"""Urgent work has at most URGENT_SLACK times the slack at this quantile of the arrivals'."""
UNPROTECTED = 0.004
"""The share of all tasks that may be both urgent and too large for the reserve: late jobs against carbon. [busy]"""
LARGEST_RESERVE = 0.3
"""As a share of a region's room. The same trade. [busy]"""
VERY_WIDE = 0.5
UNPROTECTED_WIDE = 0.002
"""Jobs above this share of the room get a reserve of their whole size, once this share of all tasks are both that wide
and urgent. The same trade, at a lower share since such a job is nearly always late without it."""

# Pauses

SHORTEST_PAUSE = 900.0
"""Seconds, or a task's shortest stretch if that is less. A pause is planned at least twice as long, is dropped once it
has shrunk below this, and stands from this long before it begins: calm against carbon."""
PAUSE_STEPS = 96
MOST_PAUSES = 12
"""The most steps of time, and pauses, in one task's search: finer stretches against time."""
PAUSE_SWITCHING_COST = 0.25
"""g/kWh, of its energy within the horizon, that a task must gain to change its stretches: stability against carbon."""
WAITING_RUN = 6 * 3600.0
"""`objective.waiting` is charged on at most this many seconds of a pausable task's run: earlier ends against carbon."""
OUTLOOK_HOURS = 28 * 24
OUTLOOK_SHARE = 0.8
OUTLOOK_RAMP = 86400.0
"""Slack past the horizon is valued by this many past hours, at this share of their ideal gain, and at half of that for
a run of this many seconds. Higher keeps slack for later, and lower spends it now."""
DISPLACED_TRIES = 3
"""Plans in which only the tasks that have lost room give up their stretches, before all do: stability against time."""

# Release

BOOT_SHARE = 1 / 3
"""The most of its slack that a task gives up so that a node can boot. The rest is left for room to come free."""
