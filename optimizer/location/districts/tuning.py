"""The constants that tune the search for a whole city. No bound is invalid for any of them."""

# When this search is used. Below either size, branch and price is quick, and may prove its plan.
MIN_CANDIDATES = 6000  # possible servers
MIN_SERVERS = 30  # of a greedy plan

# The relaxation.
ROUNDS = 72  # at most, of column generation. High targets need the most.
CONVERGED_GAP = 0.006
QUICK_ROUNDS = 12  # for the plan without panels, and for the frontier
FULL_PRICING_EVERY = 6  # The other rounds price only a shortlist,
SHORTLIST_PER_SERVER = 20  # which has so many servers for each one of the plan.
# The steps of a server's LP, and their scale. Each entry is for the servers whose bounds are still
# high. A few LPs oscillate for ever with one scale, and converge with another.
BOUND_STEPS = (4, 1.0), (12, 1.0), (24, 3.0), (24, 0.3), (48, 6.0), (48, 0.1)
SURE_BOUND_STEPS = 2  # So many of these entries do not stop at the deadline.
SERVERS_PER_CALL = 2000  # The deadline is checked between calls.
RELAXATION_TIME = 0.5  # With a time limit, its rounds get at most this share of the time left.
DIVING_SHARE = 0.2  # One step of a dive fixes this share of the remaining servers,
LEAST_DIVING_SHARE = 0.04  # and at least this share of all.
DIVING_ROUNDS = 3  # after each step

# The core.
CORE_PANELS = 24  # for each server
REPEAT_WEIGHT = 0.5  # A task counts this much less for each panel of the core that reaches it.
LEAST_WEIGHT = 0.1  # A plan misses some tasks that the LP serves for nothing.

# Annealing.
WINDOW_SERVERS = 32  # of the plan, at most
NEIGHBOURS = 64
TRIALS = 10  # servers in one move
ADDING_SHARE = 0.01  # of the closed servers, which are the centre of a move in one sweep
PASSES, SWEEPS = 16, 16  # Each pass has other windows, and so many sweeps over each.
FIRST_TEMPERATURE, LAST_TEMPERATURE = 0.04, 0.004  # as shares of the price of a server
PRICE_RESPONSE, MAX_PRICE_STEP = 1.0, 0.1  # of the logarithm of a price, after a pass
LEAST_PRICE = 1e-9  # A price of 0 could not rise.

# Requirements.
BOUND_EVERY = 24  # rounds
FIT_EVERY = 2  # passes
MULTIPLIER_RESPONSE = 0.3  # of the logarithm of a multiplier to that of the unserved tasks
MAX_MULTIPLIER_RISE, MAX_MULTIPLIER_FALL = 0.4, 0.1  # of its logarithm, after a pass
