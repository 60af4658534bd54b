import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from onboard.flight.interrupts import deferred_signals
from uaro import interrupts


@pytest.fixture(autouse=True)
def handlers():
    """The usual ones, whatever this run was started with."""
    numbers = signal.SIGINT, signal.SIGHUP
    before = [signal.signal(number, signal.default_int_handler) for number in numbers]
    yield
    for number, handler in zip(numbers, before, strict=True):
        signal.signal(number, handler)


def test_a_deferred_interrupt_comes_when_the_block_ends():
    seen = []
    with pytest.raises(KeyboardInterrupt), interrupts.deferred() as caught:
        signal.raise_signal(signal.SIGINT)
        seen += caught
    assert seen == [signal.SIGINT]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_planning_in_the_background_goes_on_ignoring_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with interrupts.deferred() as caught:
        signal.raise_signal(signal.SIGINT)
    assert caught == []


@pytest.mark.parametrize(
    ("handler", "first"), [(signal.default_int_handler, "SIGHUP"), (signal.SIG_IGN, "SIGINT")]
)
def test_a_flight_names_its_first_signal_and_under_nohup_no_hang_up(handler, first):
    signal.signal(signal.SIGHUP, handler)
    with deferred_signals() as received:
        assert received() is None
        signal.raise_signal(signal.SIGHUP)
        signal.raise_signal(signal.SIGINT)
        assert received() == first
    assert signal.getsignal(signal.SIGHUP) == handler


def test_another_thread_leaves_the_handlers_alone():
    def handler_inside():
        with interrupts.collected([signal.SIGINT]):
            return signal.getsignal(signal.SIGINT)

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(handler_inside).result() is signal.default_int_handler
