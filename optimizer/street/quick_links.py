"""The feasible links of given equipment, by the way that is quickest for its size.

A centre's few paths use `links.py`, which needs no kernel to be compiled. A whole city's use the
kernels of the candidates, which give the same links.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from optimizer.arrays import BoolArray, IndexArray
from optimizer.propagation.reflections import TooManyWalls
from optimizer.street.candidates.panels import mark_by_panel
from optimizer.street.coverage import panel_reach, server_candidates, uploads_of
from optimizer.street.links import Links, find_links, is_large, server_legs
from optimizer.street.scene import Equipment, Mounts, Panels, Scene, panel_normals
from optimizer.street.visibility import Found, Viewpoint, scan_mounts


def links_of(scene: Scene, equipment: Equipment) -> Links:
    if not is_large(scene, equipment):
        return find_links(scene, equipment)
    server_m, rows = equipment.server_m.astype(float), np.arange(equipment.server_count)
    mounts = Mounts(server_m, np.full(len(rows), np.nan), rows, np.ones(len(rows), bool))
    tasks = server_candidates(scene, mounts, rows, np.arange(scene.task_count), lambda *_: None)
    if len(equipment.panels):
        tasks += _tasks_of_panels(scene, equipment)
    path = np.arange(len(tasks)).repeat([*map(len, tasks)])
    return Links(np.concatenate(tasks, dtype=np.int64), path)


def _tasks_of_panels(scene: Scene, equipment: Equipment) -> list[IndexArray]:
    panels, uploads = equipment.panels, uploads_of(scene)
    through_trees = scene.foliage_gain(panels.position_m, equipment.server_m[panels.server])
    gain = server_legs(scene, equipment).gain * through_trees
    aim = panel_normals(panels.bearing_deg, panels.tilt_deg) * gain[:, None]
    boxes, reach_m = scene.box_index(equipment.path_end_m), panel_reach(scene, uploads)

    def serve(viewpoint: Viewpoint, panel: int) -> Found:
        x, y, z = panels.position_m[panel].astype(float).tolist()
        view = viewpoint.look_from_panel((x, y, z), reach_m(gain[panel]))
        finishes = np.full((len(view.task), 1), gain[panel] > 0)
        arrival = np.empty((scene.instances.most_stays, 3))
        mark_by_panel(uploads, boxes, view, aim[panel : panel + 1], arrival, finishes)
        return [(panel, view.task[finishes[:, 0]])]

    everyone, rows = np.arange(scene.task_count), np.arange(len(panels))
    return scan_mounts(scene, everyone, rows, serve, lambda *_: None).tasks


def only_by_reflections(scene: Scene, equipment: Equipment) -> BoolArray:
    """The tasks that have a link if walls reflect, and none if they absorb.

    A scene with no reflections is given two bounces. Past their limit, no task is marked.
    """
    marked, servers = np.zeros(scene.task_count, bool), replace(equipment, panels=Panels.none())
    with suppress(TooManyWalls):
        reflecting = scene.with_radio(reflections=scene.radio.reflections or 2)
        marked[links_of(reflecting, servers).task] = True
        marked[links_of(scene.with_radio(reflections=0), equipment).task] = False
    return marked
