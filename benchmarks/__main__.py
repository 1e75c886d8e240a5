"""Measures speed and memory against their targets. Arguments choose among the parts."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import (
    city,
    commands,
    editor,
    gym,
    inventory,
    joint,
    load,
    maps,
    placement_problem,
    planning,
    reflections,
    release,
    requirements,
    scaling,
    searching,
    sharing,
    simulation,
    street,
    traces,
    trees,
)
from benchmarks.bench import Bench
from benchmarks.measuring import Row

PARTS = {
    "searches": [searching.searches],
    "run": [commands.main_job, release.main_job_against_release],
    "collecting": [commands.collecting, simulation.open_end],
    "scaling": [scaling.scaling],
    "dense": [scaling.dense_solvers, scaling.tolerance, scaling.city],
    "phases": [sharing.shared_phases, sharing.shared_optimum],
    "rays": [street.rays],
    "proof": [street.proven_choice],
    "plan": [planning.whole_plan, planning.larger_area],
    "joint-proof": [joint.proven_plans],
    "joint": [joint.whole_commands],
    "joint-scaling": [joint.more_instances],
    "reflections": [
        reflections.second_opinion,
        reflections.choosing_with_reflections,
        reflections.mirror_paths,
        reflections.shot_rays,
    ],
    "queues": [load.kernel],
    "load": [load.whole_command],
    "load-city": [load.whole_city],
    "trees": [trees.joint_plan_among_trees],
    "editor": [editor.dropped_item],
    "tender": [requirements.for_coverage],
    "tender-load": [requirements.under_load],
    "city": [city.whole_city, city.largest_city],
    "city-tender": [city.with_requirements],
    "city-editor": [editor.in_a_whole_city],
    "city-dask": [city.on_dask],
    "high-target": [city.high_target],
    "maps": [maps.cutting, inventory.inventory],
    "library": [placement_problem.library_calls, planning.with_own_path_loss, planning.evaluating],
    "classes": [placement_problem.task_classes, planning.with_classes],
    "gym": [gym.environment],
    "release": [release.against_last_release],
    "release-joint": [release.joint_plans_against_last_release],
    "traces": [traces.traces],
    "live": [commands.live],
}


def main(chosen: list[str]) -> None:
    if not set(chosen) <= set(PARTS):
        sys.exit(f"usage: python -m benchmarks [{'] ['.join(PARTS)}]")
    with TemporaryDirectory(prefix="cosim-benchmarks-") as folder:
        bench = Bench(Path(folder))
        print("| Measure | Measured | Target | Detail |\n|---|---|---|---|")
        print(Row("One literal placement", bench.literal_s, " s").markdown(), flush=True)
        for part in (part for name in chosen or PARTS for part in PARTS[name]):
            for row in part(bench):
                print(row.markdown(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
