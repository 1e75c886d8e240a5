"""The event-driven simulation of queues, interference and processors.

1. A server receives one upload at a time. When it is idle, it takes the waiting task with the
   earliest deadline. It drops a task that would not end in time at the SINR of that moment.
2. An upload interferes at every other server on its channel. Rates change whenever an upload
   starts or ends. An upload that is not finished at its deadline less its computing time is
   abandoned then.
3. Uploaded tasks take the first free processor, in the order in which their uploads ended. A task
   that would finish late is dropped, and takes no processor.

All powers are in units of the noise. `Uplink` visits every server at every event, which is fastest
for a few servers. `play_listed` gives the same outcomes, and visits only the servers that an upload
reaches. The plain twin of both, in SimPy, is in the tests.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import BoolArray, FloatArray, IntArray, offsets, splitmix
from optimizer.compiled import helper, lean_kernel

Records = NDArray[Any]
Levels = NDArray[np.float32]

NEPERS_PER_DB = math.log(10) / 10  # A level of x nepers is a power of exp(x).
NO_TASK = NO_SERVER = -1

# A task's outcome. Of several causes of a loss, the first in this order counts.
PENDING, DELIVERED, WEAK_LINK, WAITING, INTERFERENCE, PROCESSORS = range(6)
LOSS_CAUSES = {
    "weak_link": WEAK_LINK,  # too slow even on an idle channel
    "waiting": WAITING,  # too late when its turn came, even with no interference
    "interference": INTERFERENCE,
    "processors": PROCESSORS,
}

TASK = np.dtype(
    [
        # Set by the caller:
        ("arrival_s", np.float64),  # at least 0
        ("deadline_s", np.float64),  # on the same clock
        ("compute_s", np.float64),
        ("bits", np.float64),
        ("signal", np.float64),  # its SNR at its own server, with its draw and its power
        ("power", np.float64),  # the factor on its interference; 1 is full power
        ("key", np.uint64),  # a random number, from which its draws to other servers follow
        ("sender", np.int32),  # its column in `Interference`
        ("server", np.int32),
        # Set by the simulation:
        ("start_s", np.float64),  # of the upload. Both are the time of the drop if it had none.
        ("end_s", np.float64),
        ("done_s", np.float64),  # the end of computing, if it is delivered
        ("behind", np.int32),  # the next task in its server's queue
        ("outcome", np.int32),
    ],
    align=True,
)
SERVER = np.dtype(
    [
        ("end_s", np.float64),  # of the upload at the present rate; infinite when idle
        ("interference", np.float64),
        ("timed_sinr", np.float64),  # capped, for which `rate` and `end_s` hold
        ("signal", np.float64),
        ("rate", np.float64),  # bit/s
        ("bits_left", np.float64),  # at `since_s`
        ("since_s", np.float64),
        ("latest_s", np.float64),  # when the upload is abandoned
        ("key", np.uint64),
        ("channel", np.int32),
        ("interferers", np.int32),
        ("receiving", np.int32),  # a task, or `NO_TASK`
        ("first", np.int32),  # of the queue
        ("last", np.int32),
        ("waiting", np.int32),  # the length of the queue
    ],
    align=True,
)

# Equally likely values of a standard normal Z. A hash picks one, so that a task meets the same Z at
# the same server in every plan that is compared. They reach ±4σ, and their variance is 0.9999.
_DRAW_BITS = 14
_NORMALS = np.array(
    [NormalDist().inv_cdf((step + 0.5) / 2**_DRAW_BITS) for step in range(2**_DRAW_BITS)],
    np.float32,
)
_DRAW_SHIFT = np.uint64(64 - _DRAW_BITS)


class Rules(NamedTuple):
    """The rate is `bandwidth_hz` · log₂(1 + min(SINR, most)), and 0 below the least SINR."""

    bandwidth_hz: float  # of one channel, times the rate efficiency
    least_sinr: float
    most_sinr: float
    rejection: float  # the factor on all interference, at most 1
    processors: int  # of each server; negative for no limit


class Interference(NamedTuple):
    """The direct paths from senders to servers, in nepers. Both have the shape (servers, senders).

    A task with the draw Z arrives with the power exp(level − spread · Z). Further rows are ignored.
    """

    level: Levels  # −∞ where nothing arrives
    spread: Levels

    def keeping(self, kept: BoolArray) -> "Interference":
        return Interference(self.level[kept], self.spread[kept])


class PathLists(NamedTuple):
    """As `Interference`, for many servers. Sender s has the entries `first[s]:first[s + 1]`."""

    first: IntArray  # (senders + 1,)
    path: NDArray[np.int32]  # rising for each sender. Those beyond the servers are ignored.
    level: Levels
    spread: Levels

    @classmethod
    def of_paths(cls, senders: Sequence[IntArray], levels: Sequence[Levels], count: int) -> Self:
        """From each path's senders, and their level and spread in two rows."""
        sender = np.concatenate([np.empty(0, np.int64), *senders])
        path = np.repeat(np.arange(len(senders), dtype=np.int32), [len(each) for each in senders])
        level, spread = np.concatenate([np.empty((2, 0), np.float32), *levels], axis=1)
        order, first = np.argsort(sender, kind="stable"), offsets(np.bincount(sender, None, count))
        return cls(first, path[order], level[order], spread[order])

    def keeping(self, kept: BoolArray) -> "PathLists":
        """With only these paths, which are numbered anew."""
        entries, number = np.flatnonzero(kept[self.path]), np.cumsum(kept, dtype=np.int32) - 1
        columns = number[self.path[entries]], self.level[entries], self.spread[entries]
        return PathLists(np.searchsorted(entries, self.first), *columns)


def server_keys(position_m: FloatArray) -> NDArray[np.uint64]:
    """Odd pseudo-random numbers that depend on where each server stands, to a centimetre."""
    key = np.zeros(len(position_m), np.uint64)
    for centimetres in np.rint(position_m * 100).astype(np.int64).view(np.uint64).T:
        key = splitmix(key ^ centimetres)
    return key | np.uint64(1)


def normal_draws(task_key: NDArray[np.uint64], server_key: NDArray[np.uint64]) -> Levels:
    """Each task's Z on its direct path to each server, shape (tasks, servers)."""
    return np.asarray(_NORMALS[np.multiply.outer(task_key, server_key) >> _DRAW_SHIFT])


class Uplink:
    """The state of one network of queues. It is plain arrays, so it can be copied and pickled.

    The tasks and their `Interference` are the caller's. A task's slot may be used again once its
    outcome is not `PENDING`, and the arrays may be replaced by longer copies between calls.
    """

    def __init__(self, rules: Rules, channel: IntArray, key: NDArray[np.uint64]) -> None:
        self._rules = np.array(rules, np.float64)  # Numba takes an array faster than a tuple.
        self.servers = _idle_servers(channel, key)
        # What each server's upload adds at each other server.
        self._heard = np.zeros((len(channel), len(channel)))
        # When each processor is free, as a heap for each server.
        self.free_s = np.zeros((len(channel), max(rules.processors, 0)))

    def play(
        self, tasks: Records, paths: Interference, first: int, last: int, until_s: float
    ) -> None:
        """Admits `tasks[first:last]` at their arrival times, and goes on to `until_s`.

        Arrival times must not fall, within a call or from one call to the next. With an infinite
        `until_s`, every task is settled.
        """
        state = self._rules, self.servers, self._heard, self.free_s
        _play(*state, tasks, paths.level, paths.spread, first, last, float(until_s))

    def move(self, tasks: Records, paths: Interference, now_s: float) -> None:
        """Reads the signals and paths of the uploads under way again. Play to `now_s` first."""
        state = self._rules, self.servers, self._heard
        _move(*state, tasks, paths.level, paths.spread, float(now_s))


def play_listed(
    rules: Rules, channel: IntArray, key: NDArray[np.uint64], tasks: Records, paths: PathLists
) -> None:
    """Settles all tasks, on servers that are idle at first."""
    count, leaves = len(channel), 1 << len(channel).bit_length()
    heard = np.zeros((count, np.diff(paths.first).max(initial=0)))
    free_s = np.zeros((count, max(rules.processors, 0)))
    nodes = _Tournament(np.full(2 * leaves, np.inf), np.arange(-leaves, leaves))
    state = np.array(rules, np.float64), _idle_servers(channel, key), heard, free_s, nodes
    _play_listed(*state, tasks, paths)


def _idle_servers(channel: IntArray, key: NDArray[np.uint64]) -> Records:
    servers = np.zeros(len(channel), SERVER)
    servers["channel"], servers["key"], servers["end_s"] = channel, key, np.inf
    servers["receiving"] = servers["first"] = servers["last"] = NO_TASK
    return servers


class _Tournament(NamedTuple):
    """A binary tree with a leaf for each server. Each node has the earliest end below it.

    The root is node 1, and node n has the children 2n and 2n + 1.
    """

    end_s: FloatArray
    server: IntArray


_BANDWIDTH, _LEAST, _MOST, _REJECTION, _PROCESSORS = range(5)  # as in `Rules`
_BITS_PER_NAT = 1 / math.log(2)


@lean_kernel
def _play(
    rules: FloatArray,
    servers: Records,
    heard: FloatArray,
    free_s: FloatArray,
    tasks: Records,
    level: Levels,
    spread: Levels,
    arriving: int,
    last: int,
    until_s: float,
) -> None:
    ending, next_end_s = _retime(rules, servers, 0.0)  # Nothing has changed since the last call.
    while True:
        arrival_s = tasks[arriving].arrival_s if arriving < last else until_s
        if ending != NO_SERVER and next_end_s <= arrival_s:
            now_s, number = next_end_s, ending
            _withdraw(servers, heard, number)
            _end_upload(rules, servers[number], free_s[number], tasks, now_s)
        elif arriving < last:
            now_s, number, task = arrival_s, tasks[arriving].server, tasks[arriving]
            arriving += 1
            if number == NO_SERVER:
                task.outcome, task.start_s, task.end_s = WEAK_LINK, now_s, now_s
                continue
            _enqueue(servers[number], tasks, arriving - 1)
            if servers[number].receiving != NO_TASK:
                continue
        else:
            return
        if _start_next(rules, servers[number], tasks, now_s):
            _radiate(rules, servers, heard, number, tasks, level, spread)
        ending, next_end_s = _retime(rules, servers, now_s)


@lean_kernel
def _play_listed(
    rules: FloatArray,
    servers: Records,
    heard: FloatArray,  # what each server's upload adds, by the entries of its sender
    free_s: FloatArray,
    nodes: _Tournament,
    tasks: Records,
    paths: PathLists,
) -> None:
    arriving, path, count = 0, paths.path, len(servers)
    while True:
        arrival_s = tasks[arriving].arrival_s if arriving < len(tasks) else np.inf
        ended = started = range(0)  # the entries of the senders of these two uploads
        if nodes.end_s[1] <= arrival_s and nodes.end_s[1] < np.inf:
            now_s, number = nodes.end_s[1], nodes.server[1]
            ended = _direct_entries(paths, tasks[servers[number].receiving].sender, count)
            for entry in ended:
                _stop_hearing(servers[path[entry]], heard[number, entry - ended.start])
            _end_upload(rules, servers[number], free_s[number], tasks, now_s)
        elif arriving < len(tasks):
            now_s, number, task = arrival_s, tasks[arriving].server, tasks[arriving]
            arriving += 1
            if number == NO_SERVER:
                task.outcome, task.start_s, task.end_s = WEAK_LINK, now_s, now_s
                continue
            _enqueue(servers[number], tasks, arriving - 1)
            if servers[number].receiving != NO_TASK:
                continue
        else:
            return
        source, due_s = servers[number], np.inf
        if _start_next(rules, source, tasks, now_s):
            task, due_s = tasks[source.receiving], min(source.end_s, source.latest_s)
            started = _direct_entries(paths, task.sender, count)
            for entry in started:
                other, power = servers[path[entry]], 0.0
                if path[entry] != number and other.channel == source.channel:
                    power = _power(rules, task, other, paths.level[entry], paths.spread[entry])
                heard[number, entry - started.start] = power
                _start_hearing(other, power)
        _reschedule(nodes, number, due_s)
        for entries in (ended, started):
            for entry in entries:
                other = servers[path[entry]]
                if other.receiving != NO_TASK and _update_rate(rules, other, now_s):
                    _reschedule(nodes, path[entry], min(other.end_s, other.latest_s))


@helper
def _direct_entries(paths: PathLists, sender: int, servers: int) -> range:
    first, last = paths.first[sender], paths.first[sender + 1]
    while last > first and paths.path[last - 1] >= servers:
        last -= 1
    return range(first, last)


@helper
def _reschedule(nodes: _Tournament, server: int, due_s: float) -> None:
    """Of equal ends, the lower server wins. As a rule the loop stops after one or two nodes."""
    end_s, node = nodes.end_s, len(nodes.end_s) // 2 + server
    end_s[node] = due_s
    while node > 1:
        left, node = node & ~1, node // 2
        winner = left + (end_s[left + 1] < end_s[left])
        if end_s[node] == end_s[winner] and nodes.server[node] == nodes.server[winner]:
            return
        end_s[node], nodes.server[node] = end_s[winner], nodes.server[winner]


@lean_kernel
def _move(
    rules: FloatArray,
    servers: Records,
    heard: FloatArray,
    tasks: Records,
    level: Levels,
    spread: Levels,
    now_s: float,
) -> None:
    for number in range(len(servers)):
        server = servers[number]
        if server.receiving != NO_TASK:
            server.signal = tasks[server.receiving].signal
            _withdraw(servers, heard, number)
            _radiate(rules, servers, heard, number, tasks, level, spread)
    _retime(rules, servers, now_s)


@helper
def _rate(rules: FloatArray, sinr: float) -> float:
    if sinr < rules[_LEAST]:
        return 0.0
    return float(rules[_BANDWIDTH] * _BITS_PER_NAT * math.log(1 + min(sinr, rules[_MOST])))


@helper
def _retime(rules: FloatArray, servers: Records, now_s: float) -> tuple[int, float]:
    """Updates the uploads whose SINR has changed. Returns the server that ends first, and when."""
    ending, next_end_s = NO_SERVER, np.inf
    for number in range(len(servers)):
        server = servers[number]
        if server.receiving == NO_TASK:
            continue
        _update_rate(rules, server, now_s)
        end_s = min(server.end_s, server.latest_s)
        if end_s < next_end_s:
            ending, next_end_s = number, end_s
    return ending, next_end_s


@helper
def _update_rate(rules: FloatArray, server: Any, now_s: float) -> bool:
    """Of a server that receives. Returns whether its SINR has changed."""
    sinr = min(server.signal / (1 + server.interference), rules[_MOST])
    if sinr == server.timed_sinr:
        return False
    server.bits_left = max(0.0, server.bits_left - server.rate * (now_s - server.since_s))
    server.since_s, server.timed_sinr, server.rate = now_s, sinr, _rate(rules, sinr)
    server.end_s = now_s + server.bits_left / server.rate if server.rate else np.inf
    return True


@helper
def _enqueue(server: Any, tasks: Records, new: int) -> None:
    """The queue is a linked list, by deadline. Of equal deadlines, the earlier arrival is first."""
    task = tasks[new]
    task.outcome, task.behind = PENDING, NO_TASK
    server.waiting += 1
    if server.first == NO_TASK:
        server.first = server.last = new
    elif tasks[server.last].deadline_s <= task.deadline_s:
        tasks[server.last].behind = new
        server.last = new
    elif task.deadline_s < tasks[server.first].deadline_s:
        task.behind, server.first = server.first, new
    else:
        ahead = server.first
        while tasks[tasks[ahead].behind].deadline_s <= task.deadline_s:
            ahead = tasks[ahead].behind
        task.behind, tasks[ahead].behind = tasks[ahead].behind, new


@helper
def _start_next(rules: FloatArray, server: Any, tasks: Records, now_s: float) -> bool:
    """Drops waiting tasks until one can finish. Returns whether one was started."""
    while server.first != NO_TASK:
        number = server.first
        task = tasks[number]
        server.first = task.behind
        server.waiting -= 1
        sinr = min(task.signal / (1 + server.interference), rules[_MOST])
        rate, latest_s = _rate(rules, sinr), task.deadline_s - task.compute_s
        task.start_s = task.end_s = now_s
        if rate > 0 and now_s + task.bits / rate <= latest_s:
            server.receiving, server.signal, server.latest_s = number, task.signal, latest_s
            server.timed_sinr, server.rate, server.bits_left = sinr, rate, task.bits
            server.since_s, server.end_s = now_s, now_s + task.bits / rate
            return True
        task.outcome = _cause_of_loss(rules, task)
    return False


@helper
def _cause_of_loss(rules: FloatArray, task: Any) -> int:
    rate, latest_s = _rate(rules, task.signal), task.deadline_s - task.compute_s
    if rate == 0 or task.arrival_s + task.bits / rate > latest_s:
        return WEAK_LINK
    return WAITING if task.start_s + task.bits / rate > latest_s else INTERFERENCE


@helper
def _end_upload(
    rules: FloatArray, server: Any, free_s: FloatArray, tasks: Records, now_s: float
) -> None:
    task, is_complete = tasks[server.receiving], server.end_s <= server.latest_s
    task.end_s, server.receiving, server.end_s = now_s, NO_TASK, np.inf
    if not is_complete:
        task.outcome = _cause_of_loss(rules, task)
        return
    start_s = now_s
    if rules[_PROCESSORS] >= 0:
        start_s = max(now_s, free_s[0]) if len(free_s) else np.inf
    if start_s > server.latest_s:
        task.outcome = PROCESSORS
        return
    task.outcome, task.done_s = DELIVERED, start_s + task.compute_s
    if len(free_s):
        _replace_earliest(free_s, task.done_s)


@helper
def _replace_earliest(heap: FloatArray, value: float) -> None:
    slot = 0
    while 2 * slot + 1 < len(heap):
        child = 2 * slot + 1
        if child + 1 < len(heap) and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= value:
            break
        heap[slot], slot = heap[child], child
    heap[slot] = value


@helper
def _radiate(
    rules: FloatArray,
    servers: Records,
    heard: FloatArray,
    source: int,
    tasks: Records,
    level: Levels,
    spread: Levels,
) -> None:
    """Adds the upload at `source` to the interference at the other servers on its channel."""
    task, channel = tasks[servers[source].receiving], servers[source].channel
    sender = np.uint32(task.sender)
    for number in range(len(servers)):
        server, power = servers[number], 0.0
        if number != source and server.channel == channel and level[number, sender] > -np.inf:
            power = _power(rules, task, server, level[number, sender], spread[number, sender])
        heard[source, number] = power
        _start_hearing(server, power)


@helper
def _withdraw(servers: Records, heard: FloatArray, source: int) -> None:
    for number in range(len(servers)):
        _stop_hearing(servers[number], heard[source, number])


@helper
def _power(rules: FloatArray, task: Any, server: Any, level: float, spread: float) -> float:
    """With which the task's upload interferes at another server."""
    z = _NORMALS[(task.key * server.key) >> _DRAW_SHIFT]
    return float(task.power * rules[_REJECTION] * math.exp(level - spread * z))


@helper
def _start_hearing(server: Any, power: float) -> None:
    server.interference += power
    server.interferers += power > 0


@helper
def _stop_hearing(server: Any, power: float) -> None:
    server.interferers -= power > 0
    # A sum with no terms left is set to 0, so that rounding errors do not build up.
    server.interference = max(0.0, server.interference - power) if server.interferers else 0.0
