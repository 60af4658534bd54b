"""Version 1 summed 1 and 1.0 differently, and tools such as jq write both as 1."""

import hashlib
import json
import re
from pathlib import Path

import pytest

import uaro

TESTS = Path(__file__).parents[1]
PLANS = sorted([*TESTS.rglob("version_1/*.plan"), TESTS / "uaro" / "version_1.plan"])
QUADROTOR = TESTS / "onboard" / "version_1" / "quadrotor_splines.plan"


def through_jq(data):
    plain = re.sub(rb"(?<=[:,\[])(-?\d+)\.0(?=[,\]}])", rb"\1", data)
    assert plain != data
    return plain


def numbers(plan):
    return json.loads(plan.to_bytes())["content"]


@pytest.mark.parametrize("file", PLANS, ids=lambda file: file.stem)
def test_a_plan_whose_whole_numbers_lost_their_points_reads_the_same(file):
    plan = uaro.Plan.from_bytes(through_jq(file.read_bytes()))
    assert numbers(plan) == numbers(uaro.Plan.load(file))


def test_the_users_own_integers_and_floats_may_be_mixed():
    document = json.loads(QUADROTOR.read_bytes())
    content = document["content"]
    content["parameters"] = {"step": 1.0, "laps": 2, "goal": [3, -0.0, 0.5], "note": "100%r"}
    content["model"]["vehicle"]["states"][2]["scale"] = -1
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    document["sha256"] = hashlib.sha256(text.encode()).hexdigest()
    data = json.dumps(document, separators=(",", ":")).encode()
    assert uaro.Plan.from_bytes(through_jq(data)).parameters == content["parameters"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"bound":-1', b'"bound":-2'),
        (b'"offset":0', b'"offset":1'),
        (b'"upper":[2,2]', b'"upper":[2,-2]'),
        (b'"degree":2', b'"degree":2.5'),
        (b'"limit":[0,', b'"limit":[0.5,'),
        (b'"limit":[0,', b'"limit":[1e999,'),
        (b'"scale":1,', b'"scale":true,'),
    ],
)
def test_a_changed_number_is_still_caught(old, new):
    data = through_jq(QUADROTOR.read_bytes())
    assert old in data
    with pytest.raises(uaro.BadInput, match="checksum"):
        uaro.Plan.from_bytes(data.replace(old, new, 1))
