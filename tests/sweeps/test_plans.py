import cosim
from tests.support import TOWN, json_lines, town_keys

VARY = {"street.vehicle_shading": [True, False]}


def test_points_equal_the_reference_and_resume(tmp_path):
    scenario = cosim.load_scenario(None, town_keys(1))
    result = cosim.sweep(scenario, VARY, plan=True, out=tmp_path, workers=1)
    scores = [line["assigned"] for line in json_lines(TOWN / "scores.jsonl")]
    assert [row["assigned"] for row in result["rows"]] == [scores[1], scores[3]]
    assert result["rows"][0]["direct_only_throughput"] == scores[0] / 30
    assert result["traffic_collections"] == 1 and (tmp_path / "street.vehicle_shading.png").exists()
    again = cosim.sweep(scenario, VARY, plan=True, out=tmp_path, workers=1)
    assert (again["resumed"], again["rows"]) == (2, result["rows"])


def test_a_point_fails_alone_and_a_key_without_effect_is_named(tmp_path):
    vary = {"plan.area": [None, [9000, 9000, 9100, 9100]], "servers.count": [3]}
    scenario = cosim.load_scenario(None, town_keys(0))
    result = cosim.sweep(scenario, vary, plan=True, out=tmp_path, workers=1)
    assert [row["status"] for row in result["rows"]] == ["ok", "failed"]
    assert any("servers.count is for `cosim run`" in text for text in result["warnings"])
