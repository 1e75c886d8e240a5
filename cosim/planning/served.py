"""How a result says what is served."""

from typing import Any, SupportsInt

from optimizer.street.scene import Equipment, Scene
from optimizer.street.scoring import count_assigned


def served_fields(assigned: SupportsInt, scene: Scene) -> dict[str, Any]:
    """Tasks of all instances: as a count, for each instance, and as a share of all tasks."""
    count = int(assigned)
    return {
        "assigned": count,
        "throughput": count / scene.instances.count,
        "share": count / max(1, scene.task_count),
    }


def served_by(equipment: Equipment, scene: Scene) -> dict[str, Any]:
    return served_fields(count_assigned(scene, equipment).sum(), scene)
