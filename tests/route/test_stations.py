"""Ground stations' files."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

import uaro
from firmware_bridge.frames import north_and_east
from tests.route.examples import HOME, at, degrees, order, qgc_plan, waypoint_list
from uaro.models import missions

PUBLIC = Path(os.environ.get("UARO_TEST_ROUTES", Path(__file__).parents[3] / "shared" / "routes"))
ITEMS = [
    *(at(0, 0, 10, 22), at(3000, 0, 10), order(178, 1, 2), at(3000, 40, 55, frame=0)),
    *(order(206, 5), at(3020, 40, 15, 19, (7, 0, 0, None)), order(177, 4, 1), order(20)),
]


@pytest.fixture
def read(tmp_path):
    def course(text, encoding="utf-8"):
        (tmp_path / "route").write_bytes(text.encode(encoding))
        return missions.load(str(tmp_path / "route"), ["step=0.2"]).route.course

    return course


@pytest.mark.parametrize("layout", [qgc_plan, waypoint_list])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_both_layouts_give_the_same_course(read, layout, encoding):
    course = read(layout(ITEMS).replace("\n", "\r\n"), encoding)
    loop = [[3000, 40, 15], [3020, 40, 15]]
    assert course.places == pytest.approx(
        np.array([[0, 0, 10], [3000, 0, 10], *loop, *loop, [0, 0, 15]]), abs=1e-6
    )
    assert [item.speed_m_s for item in course.waypoints[1:]] == [3, 2, 2, 2, 2, 2]
    assert [item.hold_s for item in course.waypoints] == [0, 0, 0, 7, 0, 7, 0]
    assert [[action.command for action in item.actions] for item in course.waypoints[2:4]] == [
        [206],
        [],
    ]
    assert "lands, if `fly` has --arm" in course.notes[-1]


def test_the_flights_own_geodesy_agrees_with_the_librarys():
    for place in ((3000, -4000), (-20, 7), (0, 12_000)):
        assert math.dist(north_and_east(HOME[:2], degrees(*place)), place) < 0.01


def test_a_corridor_scans_items_and_the_fences_are_read(read):
    square = [degrees(n, e) for n, e in ((-9, -9), (50, -9), (50, 9), (-9, 9))]
    circle = {"inclusion": False, "circle": {"center": degrees(20, 5), "radius": 2}}
    fences = {
        "version": 2,
        "polygons": [{"inclusion": True, "polygon": square}],
        "circles": [circle],
    }
    document = json.loads(qgc_plan([at(0, 0, 5, 22), at(10, 0, 5), at(40, 0, 5)], geoFence=fences))
    first, *scan = document["mission"]["items"]
    pattern = {"type": "ComplexItem", "complexItemType": "CorridorScan"}
    document["mission"]["items"] = [first, pattern | {"TransectStyleComplexItem": {"Items": scan}}]
    course = read(json.dumps(document))
    assert course.length_m == pytest.approx(40)
    assert [(zone.keep_inside, zone.radius_m) for zone in course.zones] == [(True, 0), (False, 2)]
    assert course.zones[1].points[0] == pytest.approx((20, 5))


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (at(9, 9, 9, frame=10), r"item 3 \(NAV_WAYPOINT\) has a height above terrain"),
        (at(9, 9, 9, 85), r"item 3 \(NAV_VTOL_LAND\) is for a VTOL"),
        (order(177, 2, -1), "repeats for ever"),
        (order(177, 99, 1), "jumps to 99"),
        (order(208, 2), r"item 3 \(DO_PARACHUTE\) is not a command that a route can fly"),
        (order(177, 2, 1e9), "Split it into flights"),
    ],
)
@pytest.mark.parametrize("layout", [qgc_plan, waypoint_list])
def test_what_cannot_be_flown_is_refused_by_item_and_name(read, layout, item, message):
    with pytest.raises(uaro.BadInput, match=message):
        read(layout([at(0, 0, 5, 22), at(10, 0, 5), item]))


@pytest.mark.parametrize("layout", [qgc_plan, waypoint_list])
def test_a_file_that_was_cut_short_is_refused(read, layout):
    with pytest.raises(uaro.BadInput, match=r"Save (it|the file) again"):
        read(layout(ITEMS)[:-12])


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "mavsdk_simple.plan": 207 + 59,
        "mavsdk_survey.plan": 134 + 96,
        "qgc_old_coordinate.plan": 388 + 30,
        "qgc_old_v2.mission": 132,
        "qgc_mission_planner.waypoints": 610 + 94,
        "ardupilot_spline_jump.txt": 1271,
        "ardupilot_zeros_jump.txt": 651 + 226,
        "mavsdk_structure_scan.plan": "a structure scan",
        "zilant_structure_fence.plan": "is for a VTOL",
        "px4_vtol.plan": "is for a VTOL",
        "qgc_old_v1.mission": "the limit is 50 km",
        "qgc_800.waypoints.txt": "the limit is 50 km",
        "ardupilot_terrain.txt": "above terrain",
        "ardupilot_comments.txt": "above terrain",
        "ardupilot_fence.txt": "a fence, and no waypoints",
    }.items(),
)
def test_a_public_file_has_its_length_or_is_refused_for_its_reason(name, expected):
    if not (PUBLIC / name).exists():
        pytest.skip("set UARO_TEST_ROUTES to a folder with the public route files")
    if isinstance(expected, str):
        with pytest.raises(uaro.BadInput, match=expected):
            missions.load(str(PUBLIC / name))
    else:
        assert missions.load(str(PUBLIC / name)).route.course.length_m == pytest.approx(
            expected, abs=1.5
        )
