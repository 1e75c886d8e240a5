"""A made-up road as a plain table, and the ways in which other programs write one."""

from datetime import UTC, datetime, timedelta, timezone
from random import Random

import numpy as np

import cosim
from cosim.observer import QuietObserver
from cosim.traffic.snapshot import everywhere
from cosim.traffic.source import Source

MORNING = datetime(2026, 3, 14, 8, 15, 20, tzinfo=UTC)
EVE = datetime(2026, 3, 14, 23, 59, 30, tzinfo=UTC)


def road(seed=1, duration_s=70, step_s=1.0, from_s=0.0):
    """(time, id, x, y) in time order: three cars that are there throughout, and some that pass."""
    rng, cars = Random(seed), []
    for number in range(8):
        speed, way = rng.uniform(8, 15), rng.choice([-1, 1])
        enters_s = -1 if number < 3 else rng.uniform(0, duration_s)
        cars.append((f"car{number}", enters_s, duration_s if number < 3 else 15, speed, way))
    return [
        (from_s + time_s, name, round(way * (speed * (time_s - enters_s) - 95), 2), -1.75 * way)
        for time_s in (step * step_s for step in range(round(duration_s / step_s)))
        for name, enters_s, stays_s, speed, way in cars
        if 0 <= time_s - enters_s <= stays_s + 1
    ]


def write(path, rows, header="time,id,x,y"):
    lines = [header] * bool(header) + [",".join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def dated(pattern, start=MORNING, zone_hours=0):
    zone = timezone(timedelta(hours=zone_hours))
    return lambda time_s: (start + timedelta(seconds=time_s)).astimezone(zone).strftime(pattern)


def retimed(rows, spell):
    return [(spell(time_s), *rest) for time_s, *rest in rows]


class Read:
    """What every command gets from a trace."""

    def __init__(self, path, settings=()):
        observer = QuietObserver()
        scenario = cosim.load_scenario(None, {"trace.file": path, **dict(settings)})
        source = Source(scenario, observer, without_site=True)
        self.traffic = source.collect(everywhere(0.1), None)
        self.first_s, self.warnings = self.traffic.clock.first_s, observer.warnings
        rows = sorted(
            (instance, name, frame.time_s - self.first_s, *state[:3])
            for instance, (frame, *_) in enumerate(self.traffic.snapshots)
            for name, state in zip(frame.ids, frame.state.tolist(), strict=True)
        )
        self.who = [row[:2] for row in rows]
        self.numbers = np.array([row[2:] for row in rows])  # seconds from the start, x, y, speed

    def shows(self, rows):
        """Whether the snapshots are these rows, which have a vehicle at every step."""
        instance_of = {time_s: n for n, time_s in enumerate(sorted({row[0] for row in rows}))}
        expected = sorted((instance_of[t], name, t - rows[0][0], x, y) for t, name, x, y in rows)
        return self.who == [row[:2] for row in expected] and np.allclose(
            self.numbers[:, :3], [row[2:] for row in expected], rtol=0, atol=1e-4
        )
