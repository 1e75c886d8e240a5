"""The constants that tune the joint search.

They change its speed and which plan it finds. No bound is invalid for any of their values.
"""

# Work. It is counted in links visited, so that results do not depend on the machine.
CALL_WORK = 100_000  # One call from Python takes about as long as visiting so many links.
BOUND_WORK = 8e9  # The main search gets this much work,
BOUND_PASSES = 140  # or so many passes over all links, if that is more.
LINKS_PER_THREAD = 200_000  # Fewer links are priced in less time than it takes to start a thread.

# The work of the smaller searches, as shares of the main search's.
SERVERS_ONLY_WORK = 0.25
QUICK_SEARCH_WORK = 0.12
FRONTIER_BOUND_WORK = 0.1
AFTER_STAGED_WORK = 0.15  # for local search from a staged plan
LOCAL_SEARCH_WORK = 0.15  # for one local search within branch and price
SERVERS_ONLY_TIME = 0.4  # With a time limit, the first plan gets at most this share of it.

# Branch and price. The plan often still improves after the requested gap is reached. So nodes are
# pruned only within a part of that gap, and the search continues to a multiple of its work so far.
PRUNING_GAP_SHARE = 0.25
WORK_AFTER_GAP = 1.3
ROOT_ROUNDS, NODE_ROUNDS, QUICK_ROUNDS = 30, 6, 6  # at most, of column generation
GREEDY_PRICING_GAP = 0.02  # The root prices greedily until the LP's relative gap is this small.
CONVERGED_SHARE = 0.3  # Branch when the LP could close no more than this share of the node's gap.
SHORTLIST = 150  # Local search considers so many servers,
SHORTLIST_PER_SERVER = 15  # and so many more for each server of the plan.
ROUNDING_TOLERANCE = 0.2  # A sum of y that is this close to an integer is rounded to it only.
WIDE_GAP = 0.08  # If a target's gap is still above this at the end, the LP is solved once more.
OTHER_SERVER_COUNTS = 1  # A budget also tries staged plans with so many servers more or fewer.

# Branching.
EXTRA_SEEDS = 1  # neighbourhoods that are tried, beyond one for each server of the group
Y_ZERO, Y_ONE = 1e-3, 0.95  # A y outside this range counts as an integer.

# Column generation and diving.
MASTER_STEPS = 24  # between two rounds of pricing
NEW_COLUMNS = 6  # for each group in a round
SPARE_COLUMNS = 6  # for each group; they stay in the master although y = 0
SPARE_PANELS = 6  # likewise, for each server
PRICING_STEPS, FIXING_STEPS, BOUND_STEPS = 4, 8, 24  # of a server's LP, by its purpose
BUDGET_STEP = 0.2  # For a target, one round changes the master's budget by at most this share.
DIVING_SHARE = 0.3  # Each step of a dive fixes this share of the remaining servers.
MIN_SERVERS_TO_DIVE = 3
MAX_REJECTED_PANELS = 4  # Greedy pricing ends after so many for which the server has no capacity.

# The step sizes of the master's primal-dual method.
MASTER_Y_STEP, MASTER_WEIGHT_STEP, BUDGET_DUAL_STEP = 1.0, 0.5, 0.5
NEGLIGIBLE_TASKS = 1e-6  # π becomes 0 when π times the cost is below this.

# A server's LP.
X_STEP, Y_STEP, MULTIPLIER_STEP = 1.5, 1.5, 0.5
CAPACITY_STEP = 0.15  # ν's part of the multipliers' step. With a full step, κ and ν oscillate.
MIN_Y_FOR_STEP = 0.1  # The step of x is divided by y, or by this if y is smaller.
FULL_STEP_EVERY = 4  # Panels and servers with y = 0 are updated only in every fourth iteration.
SMOOTHING = 0.3  # Bounds use a moving average of the multipliers, which varies less.
SERVER_LP_GAP = 0.002  # The iterations end at this gap, as a share of the server's gain.
BEAM_TOLERANCE, NEWTON_STEPS = 0.02, 8  # of the projection onto a panel's beams, in tasks
BISECTIONS = 30  # of the projection of y

# Local search.
SERVER_TRIALS = 4  # So many of the best-priced servers are tried in one move.
FLOW_TRIALS = 8  # maximum flows for one greedy step. The first is enough unless a limit binds.
FIRST_GAINS = 32  # A greedy step updates so many gains first, and then all that could be higher.
MIN_SERVER_VALUE = 0.8  # A server is tried only if it has this share of the removed one's value.
SWAP_SHORTFALL = 0.005  # Panel swaps are tried on a plan that is behind by at most this share.
MAX_FILLING_COST = 1.3  # Adding panels for a target ends at this multiple of a known plan's cost.
MAX_ROUNDED_COST = 1.5  # The LP's panels are ignored if they cost this multiple of its budget.
RETRIED_REMOVALS = 3  # Of the paths whose loss is known, only so many are evaluated again.

# A target that the search has not reached, and that its bound does not exclude.
WINDOW_LINKS = 10_000  # HiGHS usually solves a window of this size in a few seconds.
WINDOW_NODES = 200  # of HiGHS's branch and bound
MIN_WINDOW_PLACES = 4
MAX_WINDOWS = 60

# The frontier and the break-even price.
FRONTIER_MULTIPLES = (1.5, 1.25, 0.75, 0.5, 0.25)  # of the answer's cost; the slowest comes first
MIN_FRONTIER_PLANS = 5
MAX_SERVERS_REPLACED = 2  # The first server is the cheapest to replace with panels.
MAX_REPLACING_PANELS = 200.0
PRICE_FACTOR, PRICE_ROUNDS = 1.1, 4  # Each round raises the price of a panel by this factor.
