"""An offloading policy: each task goes to the feasible server with the most free slots.

A task that finds none is computed on board, if that is in time.

cosim live --at 70,76 --policy examples.least_loaded:choose
"""

import cosim


def choose(decision: cosim.Decision) -> list[int | None]:
    free_slots = decision.free_slots
    servers: list[int | None] = []
    in_time = decision.local_latency_s <= decision.deadline_s
    for feasible, fits_on_board in zip(decision.feasible, in_time, strict=True):
        room = free_slots * feasible
        if room.any():
            servers.append(server := int(room.argmax()))
            free_slots[server] -= 1
        else:
            servers.append(cosim.LOCAL if fits_on_board else None)
    return servers
