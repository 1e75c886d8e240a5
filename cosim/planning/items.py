"""What to install where: a plan's servers and panels as records."""

from typing import Any

from cosim.planning.city import City
from cosim.planning.plan import Plan
from optimizer.arrays import FloatArray, IntArray

_LONLAT_DECIMALS = 7  # about a centimetre


def position_fields(city: City, position_m: FloatArray) -> dict[str, Any]:
    fields: dict[str, Any] = dict(zip(("x_m", "y_m", "height_m"), position_m.tolist(), strict=True))
    if projection := city.network.projection:
        lon_deg, lat_deg = projection.to_lonlat(position_m[None, :2])[0].tolist()
        fields["lon_deg"] = round(lon_deg, _LONLAT_DECIMALS)
        fields["lat_deg"] = round(lat_deg, _LONLAT_DECIMALS)
    return fields | {"street": city.network.street_at(position_m[:2])}


def server_items(plan: Plan) -> list[dict[str, Any]]:
    mounts = _mount_fields(plan.city, plan.equipment.server_count, plan.choice.server_mount)
    return [
        {
            **position_fields(plan.city, position_m),
            **mounts[server],
            "capacity_needed": int(plan.score.capacity_needed[server]),
            "assigned": int((plan.score.server == server).sum()),
        }
        for server, position_m in enumerate(plan.equipment.server_m)
    ]


def panel_items(plan: Plan) -> list[dict[str, Any]]:
    panels = plan.equipment.panels
    mounts = _mount_fields(plan.city, len(panels), plan.choice.panel_mount)
    return [
        {
            **position_fields(plan.city, position_m),
            "bearing_deg": float(panels.bearing_deg[panel]),
            "tilt_deg": float(panels.tilt_deg[panel]),
            "server": int(panels.server[panel]),
            **mounts[panel],
            "adds": int(plan.score.panel_adds[panel]) / plan.case.scene.instances.count,
            "assigned": len(plan.panel_tasks[panel]),
        }
        for panel, position_m in enumerate(panels.position_m)
    ]


def _mount_fields(city: City, count: int, new_mounts: IntArray) -> list[dict[str, Any]]:
    """For `count` things, of which the existing ones come first."""
    kinds, names = city.mounts.kinds, city.mounts.names
    existing = [{"existing": True, "mount": None, "name": ""}] * (count - len(new_mounts))
    return existing + [
        {"existing": False, "mount": kinds[mount], "name": names[mount]}
        for mount in new_mounts.tolist()
    ]
