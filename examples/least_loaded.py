"""An offloading policy: each task goes to the feasible server with the most free slots.

cosim live --at 70,76 --policy examples.least_loaded:choose
"""

import cosim


def choose(decision: cosim.Decision) -> list[int | None]:
    free_slots = decision.free_slots
    servers: list[int | None] = []
    for feasible in decision.feasible:
        room = free_slots * feasible
        server = int(room.argmax()) if room.any() else None
        if server is not None:
            free_slots[server] -= 1
        servers.append(server)
    return servers
