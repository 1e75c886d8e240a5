from types import SimpleNamespace

import pytest

import cosim
from cosim.errors import InputError
from cosim.observer import QuietObserver
from cosim.planning.city import load_city
from tests.city.maps import as_crs, street

LON, LAT = as_crs([[120, 5]])[0]


def warnings_of(keys):
    source = SimpleNamespace(
        name="a", network=street(projected=True), lasting_net_file=None, polygon_files=[]
    )
    observer = QuietObserver()
    load_city(source, cosim.load_scenario(None, keys), observer)
    return "\n".join(observer.warnings)


@pytest.mark.parametrize(
    "keys",
    [
        {"plan.existing_servers": [[LON, LAT, 6]]},
        {"plan.existing_servers": [[50, 5, 6], [LAT, LON, 6]]},
        {"plan.existing_panels": [[LON, LAT, 6, 0, 0, 0]], "plan.existing_servers": [[50, 5, 6]]},
        {"plan.area": [[LON, LAT], [LON + 0.001, LAT], [LON, LAT + 0.001]]},
    ],
)
def test_degrees_in_a_key_are_refused_with_their_metres(keys):
    with pytest.raises(InputError, match=rf"{next(iter(keys))}: .* degrees.* is 120\.00, 5\.00"):
        warnings_of(keys)


def test_a_server_far_from_the_others_is_warned_of():
    assert "far from" not in warnings_of({"plan.existing_servers": [[10, 50, 6], [400, 5, 6]]})
    slipped = {"plan.existing_servers": [[10, 50, 6], [4000, 5, 6]]}
    assert "plan.existing_servers, server 1: it is far from the streets" in warnings_of(slipped)
