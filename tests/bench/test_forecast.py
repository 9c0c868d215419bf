"""The forecast of a kernel's time, which the manual compares with a card's."""

import pytest

from bench import forecast
from levygpu import _backends

from ..emulator.driver import H200


def test_the_busiest_part_sets_the_time():
    idle = forecast.Demand(0, 0, 0, 0, 0, 0)
    # On an H200, 226 cycles for each warp were measured as 27 ps for each sample.
    for demand, part in (
        ({"lines": 200, "shared_turns": 26}, "cache"),
        ({"instructions": 904}, "issue"),
    ):
        assert idle._replace(float64_instructions=100, **demand).forecast() == (
            pytest.approx(27, rel=0.01),
            part,
        )
    assert idle._replace(bytes=32 * 48).forecast() == (pytest.approx(10), "memory")


@pytest.mark.slow
def test_a_planar_area_is_counted_whole(emulated):
    emulated.reset([80], H200)
    demand = forecast.demand_of(_backends.get("cuda"), "a planar area", "float64")
    assert demand.bytes == 32 * 24  # two increments in, and an area out
    assert demand.forecast()[1] == "issue"
