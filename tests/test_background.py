import threading

import pytest

from cosim.background import in_background


def test_steps_run_during_the_block_and_are_waited_for():
    started, may_end, done = threading.Event(), threading.Event(), []
    with in_background(started.set, may_end.wait, lambda: done.append(1)):
        assert started.wait(30) and not done
        may_end.set()
    assert done


def test_a_failure_of_the_block_does_not_wait_and_drops_the_later_steps():
    may_end, done, before = threading.Event(), [], set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), in_background(may_end.wait, lambda: done.append(1)):
        raise ZeroDivisionError
    may_end.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
    assert not done
