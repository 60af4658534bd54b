import pytest

from firmware_bridge.clock import VehicleClock

BOOT_S = 500.0  # on our clock


def synchronised(rate=1.0, delay_s=lambda host_s: 0.02, until_s=510.0):
    """A clock that has seen 50 Hz of stamps and 5 Hz of TIMESYNC, with 20 ms on the way out."""
    clock = VehicleClock()
    for n in range(round((until_s - BOOT_S) * 50) + 1):
        host_s = BOOT_S + n / 50
        left_s = host_s - delay_s(host_s)
        clock.stamp((left_s - BOOT_S) * rate, host_s)
        if n % 10 == 0:
            clock.reply(left_s - 0.02, (left_s - BOOT_S) * rate, host_s)
    return clock


@pytest.mark.parametrize("rate", [0.97, 1.0, 1.01])
def test_the_vehicles_clock_is_followed_through_delay_and_drift(rate):
    clock = synchronised(rate)
    assert clock.now_s(510.0) == pytest.approx(10.0 * rate, abs=0.002)
    assert clock.latency_s == pytest.approx(0.02)


def test_one_late_frame_does_not_move_the_clock():
    clock = synchronised()
    clock.stamp(9.7, 510.01)
    assert clock.now_s(510.01) == pytest.approx(10.01, abs=0.002)


@pytest.mark.parametrize("growth", [0.02, 0.5])
def test_a_backlog_makes_the_state_old_however_slowly_it_grows(growth):
    until_s = 505.0 + 2.0 / growth
    clock = synchronised(
        delay_s=lambda host_s: 0.02 + growth * max(host_s - 505.0, 0.0), until_s=until_s
    )
    newest_stamp_s = until_s - 2.02 - BOOT_S
    assert clock.now_s(until_s) - newest_stamp_s > 0.9
