"""Offloading inside the running simulation: a loss system in discrete time.

`feeds` gives the traffic step by step, and `tasks` the arrivals. A `world` says how uploads go, by
the paper's model or the street model. `offloading` has the rules by which a decision of `policies`
is carried out, `loop` steps them, and `tally` counts. `cosim.gym` steps the same rules.
"""
