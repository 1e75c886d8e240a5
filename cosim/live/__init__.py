"""Offloading inside the running simulation.

`feeds` gives the traffic step by step. A `world` says how uploads go, by the paper's model or by
the street model. `loop` carries out the decisions of `policies`, and `tally` counts the outcomes.

Without a load, the run is a loss system in discrete time: `tasks` has the arrivals, and
`offloading` the rules. Under a load, it is a network of queues in continuous time: `moving_tasks`
has the arrivals, and `contention` the rules. `cosim.gym` uses the same two sets of rules.
"""
