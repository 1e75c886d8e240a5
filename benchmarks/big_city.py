"""A square city of any size with a trace of its traffic, so that no simulation is needed.

Its streets are a crooked grid, and each block has four houses. Each instance has its own vehicles.
"""

import subprocess
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import sumolib
import yaml
from numpy.typing import NDArray

_BLOCK_M, _CROOKEDNESS_M = 125, 20
_HOUSE_EDGES = 0.09, 0.5, 0.91  # as shares of a block's width
_VEHICLES_PER_KM2, _BUS_SHARE, _SPEED_M_PER_S, _LANE_OFFSET_M = 120, 0.05, 8, 1.6
_SIZES_M = {"car": [5, 1.8, 1.5], "bus": [12, 2.5, 3.4]}

Points = NDArray[np.complex128]  # x + iy, in metres


def big_city(area_km2: float, instances: int, folder: Path) -> Path:
    """Returns the scenario file. A city that is in the folder already is not made again."""
    if (scenario := folder / "scenario.yaml").exists():
        return scenario
    rng, side = np.random.default_rng(0), round(1000 * area_km2**0.5 / _BLOCK_M) + 1
    east, north = np.indices((side, side)) * _BLOCK_M + rng.uniform(
        -_CROOKEDNESS_M, _CROOKEDNESS_M, (2, side, side)
    )
    junction, number = east + 1j * north, np.arange(side * side).reshape(side, side)
    one_way = np.hstack([[grid[:-1].ravel(), grid[1:].ravel()] for grid in (number, number.T)])
    streets, flat = np.hstack([one_way, one_way[::-1]]), junction.ravel()
    vehicles = round(_VEHICLES_PER_KM2 * area_km2)
    files = {
        "nodes": (
            f'<node id="{n}" x="{p.real:.2f}" y="{p.imag:.2f}"/>' for n, p in enumerate(flat)
        ),
        "edges": (f'<edge id="e{a}_{b}" from="{a}" to="{b}"/>' for a, b in streets.T),
        "additional": _houses(junction, rng),
        "fcd-export": _steps(flat[streets], instances, vehicles, rng),
    }
    folder.mkdir(parents=True)
    for root, lines in files.items():
        (folder / f"{root}.xml").write_text("\n".join([f"<{root}>", *lines, f"</{root}>"]))
    options = "-n nodes.xml -e edges.xml -o city.net.xml --no-turnarounds"
    command = [
        sumolib.checkBinary("netconvert"),
        *options.split(),
        "--offset.disable-normalization",
    ]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    keys = {
        "traffic": {"net": "city.net.xml"},
        "trace": {"file": "fcd-export.xml"},
        "buildings": {"files": ["additional.xml"]},
        "sampling": {"instances": instances, "start_s": 0, "interval_s": 2},
        "street": {"vehicle_sizes_m": _SIZES_M},
    }
    scenario.write_text(yaml.safe_dump(keys))
    return scenario


def _houses(junction: Points, rng: np.random.Generator) -> Iterator[str]:
    blocks = range(len(junction) - 1)
    for number, (column, row, right, up) in enumerate(product(blocks, blocks, (0, 1), (0, 1))):
        block, corners = junction[column : column + 2, row : row + 2], []
        for across, along in (0, 0), (1, 0), (1, 1), (0, 1), (0, 0):
            u, v = _HOUSE_EDGES[right + across], _HOUSE_EDGES[up + along]
            corners.append(np.array([1 - u, u]) @ block @ np.array([1 - v, v]))
        shape = " ".join(f"{corner.real:.2f},{corner.imag:.2f}" for corner in corners)
        height_m = rng.integers(9, 29)
        yield f'<poly id="{number}" type="building" height="{height_m}" shape="{shape}"/>'


def _steps(ends: Points, instances: int, vehicles: int, rng: np.random.Generator) -> Iterator[str]:
    """Two steps for each instance, a second apart. `ends` has the shape (2, streets)."""
    for instance in range(instances):
        start, end = ends[:, rng.integers(ends.shape[1], size=vehicles)]
        heading = (end - start) / abs(end - start)
        first = (
            start + (end - start) * rng.uniform(0, 0.9, vehicles) - 1j * _LANE_OFFSET_M * heading
        )
        kinds = np.where(rng.random(vehicles) < _BUS_SHARE, "bus", "car").tolist()
        angles_deg = ((90 - np.angle(heading, deg=True)) % 360).tolist()
        for second in (0, 1):
            yield f'<timestep time="{2 * instance + second}">'
            for n, at in enumerate((first + second * _SPEED_M_PER_S * heading).tolist()):
                yield (
                    f'<vehicle id="{instance}.{n}" x="{at.real:.2f}" y="{at.imag:.2f}" '
                    f'angle="{angles_deg[n]:.1f}" type="{kinds[n]}" speed="{_SPEED_M_PER_S}"/>'
                )
            yield "</timestep>"
