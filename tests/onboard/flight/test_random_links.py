"""Three rules, under any mix of takeover, loss, delay, duplication, reordering and stalls."""

import math
import os
from dataclasses import dataclass

import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

import onboard
from tests.onboard.flight.flights import (
    HAND_BACK,
    STOCK,
    TCP,
    UDP,
    WITH_PILOT,
    climbed,
    commands_in,
    logged_messages,
    sent_orders,
)

FLIGHTS = int(os.environ.get("UARO_RANDOM_FLIGHTS", "10"))  # of each profile
CLOCK_DOUBT_S = 0.1  # the longest latency drawn
PILOTS = {"ardupilot": 5, "px4": 0x30000}
HOLDS = {"ardupilot": "BRAKE", "px4": "Hold"}


@dataclass(frozen=True)
class Mix:
    """Times count from the first setpoint that is obeyed. The manoeuvre takes 2.5 s."""

    listen: str
    words: tuple
    takeover_s: float | None
    outage: str | None


@st.composite
def mixes(draw):
    random = draw(st.randoms(use_true_random=True))

    def sometimes(option, most):
        return (option, round(random.uniform(0, most), 3)) * (random.random() < 0.6)

    listen = random.choice(["pty", UDP, TCP])
    words = ("--seed", random.randrange(1000), *sometimes("--loss", 0.15))
    words += (*sometimes("--delay", 0.04), *sometimes("--jitter", 0.02))
    words += (*sometimes("--duplicate", 0.8), *sometimes("--reorder", 0.04))
    kind = random.choice([None, "cut", "stall", "stall"])
    outage = kind and f"{kind}:{random.uniform(0.1, 4):.2f}@{random.uniform(0.6, 3):.2f}"
    takeover_s = round(random.uniform(0.6, 4), 2) if random.random() < 0.5 else None
    return Mix(listen, words, takeover_s, outage)


def after_the_takeovers_report(messages, autopilot, taken_s):
    """Our log, from the first heartbeat that came after the takeover and shows the pilot's mode.

    The pilot had that mode before the flight too, and a copy of such a heartbeat is no report.
    """
    clock_s = min(  # A state is logged no sooner than it is stamped.
        message._timestamp - message.time_boot_ms / 1e3
        for message in messages
        if message.get_type() == "ATTITUDE"
    )
    earlier = set()
    for index, message in enumerate(messages):
        if message.get_type() == "HEARTBEAT" and message.custom_mode == PILOTS[autopilot]:
            age_s = message._timestamp - clock_s - taken_s
            if age_s < -CLOCK_DOUBT_S:
                earlier.add(message.get_seq() if age_s > -1 else None)
            elif message.get_seq() not in earlier:
                return messages[index:]
    return []


def assert_the_rules_hold(climb, tmp_path, autopilot, mix):
    events = [mix.outage, mix.takeover_s and f"takeover@{mix.takeover_s}"]
    result = climbed(
        climb,
        tmp_path,
        autopilot,
        *filter(None, events),
        words=[*WITH_PILOT, *mix.words],
        listen=mix.listen,
        controller=onboard.Controller(climb, solver=False),
        arm=False,
        wait_s=30.0,
    )
    flight = result.flight
    assert flight.outcome != "refused", flight.reason
    taken_s = min(
        (record["time_s"] for record in result.records("event") if record["name"] == "takeover"),
        default=math.inf,
    )

    # No mode command is sent after a report of the takeover has reached us.
    reported = after_the_takeovers_report(logged_messages(flight.log), autopilot, taken_s)
    assert commands_in(sent_orders(reported)) == []

    # Without a takeover, the link recovers in time and the hand-back is confirmed.
    if math.isinf(taken_s):
        assert flight.handed_back is True, flight.reason
        assert result.records("mode")[-1]["mode"] == HOLDS[autopilot]

    # A hand-back is claimed only if our command arrived, and left the vehicle holding.
    if flight.handed_back:
        assert HAND_BACK[autopilot] in result.orders()
        arrivals_s = [
            record["time_s"]
            for record in result.received("COMMAND_LONG")
            if record["fields"]["command"] == 176
        ]
        then = [[m for m in result.records("mode") if m["time_s"] <= s][-1] for s in arrivals_s]
        assert any((mode["mode"], mode["armed"]) == (HOLDS[autopilot], True) for mode in then)


@pytest.mark.parametrize("autopilot", STOCK)
def test_the_pilot_is_never_overruled_and_the_hand_back_is_as_reported(climb, tmp_path, autopilot):
    @seed(STOCK.index(autopilot))
    @settings(max_examples=FLIGHTS, deadline=None, database=None, phases=[Phase.generate])
    @given(mixes())
    def fly_one(mix):
        assert_the_rules_hold(climb, tmp_path, autopilot, mix)

    fly_one()
