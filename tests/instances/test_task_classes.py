"""The keys of classes, and their draw."""

from collections import Counter
from zlib import crc32

import numpy as np
import pytest

import cosim
from cosim.config.writing import scenario_text
from cosim.instances.task_classes import class_warnings, draw_tasks
from cosim.traffic.snapshot import Frame

CLASSES = [
    {"name": "map", "share": 3, "vehicle_types": ["car"], "deadline_s": 0.5},
    {"name": "alert", "vehicle_types": ["car", "bus"], "workload_gflop": 20, "size_bits": 1e5},
]
HALVES = [{"name": "a"}, {"name": "b"}]


def keys_of(classes):
    return cosim.load_scenario(None, {"task.classes": classes}).task


def frame_of(types, time_s=60.0, ids=None):
    ids = ids or [f"v{number}" for number in range(len(types))]
    return Frame(time_s, ids, list(types), np.zeros((len(types), 5)))


def test_a_class_is_drawn_by_its_share_among_those_that_take_the_type():
    frame = frame_of(["car", "bus", "bike"] * 4000)
    tasks = draw_tasks(keys_of(CLASSES), 1, [frame])
    counts = Counter(zip(frame.types, tasks.class_names(), strict=True))
    assert (len(counts), counts["bus", "alert"], counts["bike", None]) == (4, 4000, 4000)
    assert counts["car", "map"] == pytest.approx(3000, abs=3 * (4000 * 0.75 * 0.25) ** 0.5)
    values = zip(tasks.class_names(), tasks.window_s.round(9), tasks.size_bits, strict=True)
    default_bits = 2 * 640 * 640 * 24
    expected = {
        ("map", 0.49103, default_bits),
        ("alert", 0.099, 1e5),
        (None, 0.09103, default_bits),
    }
    assert set(values) == expected


def test_seeds_times_and_neighbouring_ids_draw_independently():
    def drawn(seed, time_s):
        return draw_tasks(keys_of(HALVES), seed, [frame_of([""] * 4000, time_s)]).class_number

    first = drawn(1, 60.0)
    for other in (drawn(2, 60.0), drawn(1, 60.1), np.roll(first, 1), np.zeros(4000)):
        assert (first == other).mean() == pytest.approx(0.5, abs=0.03)


def splitmix64(state):
    state = (state + 0x9E3779B97F4A7C15) % 2**64
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
    return state ^ state >> 31


def test_the_draw_is_the_documented_hash_that_stored_folders_rely_on():
    assert splitmix64(0) == 0xE220A8397B1DCDAF  # its published first output
    frames = [frame_of([""] * 3, 0.1 + 0.2, ["é", "7", "a b"]), frame_of([""] * 20, 1.7e9)]
    expected = [
        splitmix64(splitmix64(9 << 32 | crc32(name.encode())) ^ milliseconds) >> 58
        for frame, milliseconds in zip(frames, (300, 1_700_000_000_000), strict=True)
        for name in frame.ids
    ]
    keys = keys_of([{"name": f"c{number}"} for number in range(64)])
    assert draw_tasks(keys, 9, frames).class_number.tolist() == expected


def test_an_id_draws_as_it_does_once_a_stored_trace_has_escaped_it():
    given, stored = ([f"v{mark}{number}" for number in range(30)] for mark in ("\t", "\\x09"))
    first, again = (
        draw_tasks(keys_of(HALVES), 1, [frame_of([""] * 30, 0, ids)]) for ids in (given, stored)
    )
    assert first.class_names() == again.class_names()


def test_the_traffic_is_followed_for_the_longest_task_that_can_occur():
    short = {"name": "short", "deadline_s": 0.05}
    assert keys_of([short]).longest_deadline_s == 0.05
    assert keys_of([{**short, "vehicle_types": "bus"}]).longest_deadline_s == 0.1
    assert keys_of(CLASSES).longest_window_s == pytest.approx(0.49103)


@pytest.mark.parametrize(
    ("own", "kind", "words"),
    [
        ({"vehicle_types": "Truck"}, "truck", "got no vehicle; it takes the types ['Truck'], and"),
        ({"vehicle_types": "truck"}, "", "the traffic records no vehicle types"),
        ({"share": 1e-9}, "car", "its share is too small"),
        ({"workload_gflop": 2000}, "car", "computing takes 0.1 s, and its deadline is 0.1 s"),
    ],
)
def test_a_class_that_cannot_count_is_warned_of(own, kind, words):
    frames = [frame_of([kind] * 50)]
    tasks = draw_tasks(keys_of([{"name": "fine"}, {"name": "odd", **own}]), 1, frames)
    (warning,) = class_warnings(tasks, frames)
    assert "'odd'" in warning and words in warning


def test_a_misspelt_type_among_right_ones_is_warned_of_and_an_absent_one_is_not():
    frames = [frame_of(["van", "lorry"])]
    keys = keys_of([{"name": "goods", "vehicle_types": ["van", "lory", "bus"]}])
    (warning,) = class_warnings(draw_tasks(keys, 1, frames), frames)
    assert warning.endswith("'lory', but no vehicle has this type; did you mean lorry?")


@pytest.mark.parametrize(
    ("second", "words"),
    [
        ("name: a", "line 2: task.classes: 2 classes have the name 'a'"),
        ("name: b\n    share: 0", "line 5: task.classes: the class 'b': share must be above 0"),
        ("{name: b, share: -1}", "line 4: task.classes: the class 'b': share must be above 0"),
        ("{name: b, share: .nan}", "share must be finite"),
        ("{name: b, completion_probability: 75}", "completion_probability must be at most 1"),
        ("{name: b, deadline: 1}", "the unknown key 'deadline'; did you mean deadline_s?"),
        ("{name: b, vehicle_types: []}", "the class 'b': vehicle_types must not be empty"),
        ("share: 2", "line 4: task.classes: entry 1 has no name"),
        ("name: 5", "entry 1: name must be text, in quotes, but is 5"),
        ("b", "entry 1 must be keys"),
    ],
)
def test_a_bad_class_is_refused_with_its_line(second, words, tmp_path):
    (path := tmp_path / "own.yaml").write_text(f"task:\n  classes:\n  - name: a\n  - {second}\n")
    with pytest.raises(cosim.InputError) as refusal:
        cosim.load_scenario(path)
    assert words in str(refusal.value)


def test_classes_survive_a_scenario_file_and_can_be_changed_one_by_one(tmp_path):
    classes = [{"Name": 'No.1: "x"', "SHARE": np.int64(2), "size_bits": 1.5e15 / 7}, *CLASSES]
    scenario = cosim.load_scenario(None, {"task.classes": classes})
    (path := tmp_path / "own.yaml").write_text(scenario_text(scenario, ""), encoding="utf-8")
    assert cosim.load_scenario(path).task == scenario.task
    changed = cosim.load_scenario(path, {'task.classes.No.1: "x".Share': 5}).task.classes
    assert [each.share for each in changed] == [5, 3, 1]
    for settings, words in (
        ({"task.classes.mop.share": 1}, "the names are"),
        ({"task.classes.share": 1}, r"task\.classes\.NAME\.KEY"),
        ({"task.classes.map.share": 0}, "^task.classes: the class 'map': share must be above 0"),
        ({"task.classes": {"map": {"share": 1}}}, "must be a list"),
    ):
        with pytest.raises(cosim.InputError, match=words):
            cosim.load_scenario(path, settings)


def test_a_type_that_sumo_renamed_for_one_vehicle_is_still_its_type():
    frames = [frame_of(["bus@b1", "bus@other"], ids=["b1", "b2"])]
    assert draw_tasks(keys_of(CLASSES), 1, frames).class_names() == ["alert", None]
