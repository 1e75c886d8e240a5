"""The rules of a load, written literally with SimPy processes: the plain twin of `Uplink`."""

import math

import numpy as np
import simpy

from optimizer.queueing.uplink import NO_SERVER, normal_draws


def simulate(rules, channel, server_key, tasks, paths):
    """Each task's time of delivery, or NaN if it is lost."""
    env, done_s = simpy.Environment(), np.full(len(tasks), np.nan)
    sender = tasks["sender"]
    z = normal_draws(tasks["key"], server_key)
    received = np.exp(paths.level.T[sender] - paths.spread.T[sender] * z).astype(float)
    received = (received * rules.rejection * tasks["power"][:, None]).tolist()
    arrival_s, deadline_s, compute_s, bits, signal, server_of = (
        tasks[name].tolist()
        for name in ("arrival_s", "deadline_s", "compute_s", "bits", "signal", "server")
    )
    queues = [simpy.PriorityStore(env) for _ in channel]
    processors = [simpy.Resource(env, max(rules.processors, 1)) for _ in channel]
    under_way, changed = {}, [env.event()]

    def announce():
        event, changed[0] = changed[0], env.event()
        event.succeed()

    def rate(task, server):
        interference = sum(
            received[other][server]
            for at, other in under_way.items()
            if at != server and channel[at] == channel[server]
        )
        sinr = signal[task] / (1 + interference)
        if sinr < rules.least_sinr:
            return 0.0
        return rules.bandwidth_hz * math.log2(1 + min(sinr, rules.most_sinr))

    def receive(server):
        while True:
            _, task = yield queues[server].get()
            left, latest_s = bits[task], deadline_s[task] - compute_s[task]
            if rate(task, server) * (latest_s - env.now) < left:
                continue
            under_way[server] = task
            announce()
            while True:
                began_s, speed = env.now, rate(task, server)
                needs_s = left / speed if speed else math.inf
                over = env.timeout(max(0, min(needs_s, latest_s - env.now)))
                if over in (yield over | changed[0]):
                    break
                left -= speed * (env.now - began_s)
            del under_way[server]
            announce()
            if began_s + needs_s <= latest_s:
                env.process(compute(task, server))

    def compute(task, server):
        if rules.processors < 0:
            done_s[task] = env.now + compute_s[task]
        elif rules.processors > 0:
            with processors[server].request() as turn:
                yield turn
                if env.now + compute_s[task] <= deadline_s[task]:
                    yield env.timeout(compute_s[task])
                    done_s[task] = env.now

    def arrive():
        for task, server in enumerate(server_of):
            yield env.timeout(max(0, arrival_s[task] - env.now))
            if server != NO_SERVER:
                queues[server].put((deadline_s[task], task))

    env.process(arrive())
    for server in range(len(channel)):
        env.process(receive(server))
    env.run()
    return done_s
