"""Waits beside threads, signals and the interpreter's exit."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import PATIENCE, Children, eventually, stop

from lean_consensus import Decisions, Election, LeaseLostError, Log, Store

WAITS = {
    "key": "Store(location).wait('key')",
    "lock": "store = Store(location); held = store.lock('x'); store.lock('x')",
    "watch": "next(Store(location).watch())",
    "lost": "Store(location).lock('x').wait_lost()",
    "decision": "Decisions(location).wait('key')",
    "entry": "Log(location).wait(0)",
    "follow": "next(Log(location).follow(0))",
    "campaign": "election = Election(location); held = election.campaign(); election.campaign()",
    "change": "Election(location).wait_change(None)",
    "seat": "a = Log(location, seats=1); a.append(''); Log(location, seat_timeout=999).append('')",
}


@pytest.mark.parametrize("wait", WAITS)
def test_ctrl_c_ends_a_wait_and_other_threads_run(
    wait: str, path: Path, children: Children
) -> None:
    # The signal goes to the other thread, so it does not cut the main one's sleep short.
    code = f"""
        import signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            threading.Timer(0.15, signal.raise_signal, [signal.SIGINT]).start()
            {WAITS[wait]}
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert children.python(code, path).line() == "interrupted"


def test_a_handler_that_returns_leaves_the_wait_going(path: Path, children: Children) -> None:
    code = """
        import signal
        store = Store(location)
        signal.signal(signal.SIGALRM, lambda *_: store.put("key", "from the handler"))
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        print(store.wait("key").decode())
    """
    assert children.python(code, path).line() == "from the handler"


def test_a_handler_may_resign_inside_the_wait(location: str, children: Children) -> None:
    code = """
        import signal
        election = Election(location)
        leader = election.campaign()
        def resign(*_):
            leader.resign()
            print(election.leader())
        signal.signal(signal.SIGALRM, resign)
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        print(leader.wait_lost())
    """
    child = children.python(code, location)
    assert [child.line(), child.line()] == ["None", "True"]


def test_a_lock_is_released_while_other_threads_wait_on_it(location: str) -> None:
    store = Store(location)
    lock = store.lock("x")
    with ThreadPoolExecutor() as pool:
        waits = [pool.submit(lock.wait_lost, PATIENCE * 2) for _ in range(3)]
        eventually(lambda: all(wait.running() for wait in waits))
        assert not lock.wait_lost(0.02)
        lock.release()
        assert store.holders("x") == []
        assert all(wait.result(PATIENCE) for wait in waits)


def test_threads_exclude_each_other(location: str) -> None:
    store = Store(location)

    def count() -> None:
        for _ in range(25):
            with store.lock("x", timeout=PATIENCE):
                seen = int(store.get("n") or 0)
                os.sched_yield()
                store.put("n", str(seen + 1))

    with ThreadPoolExecutor() as pool:
        for counting in [pool.submit(count) for _ in range(4)]:
            counting.result()
    assert store.get("n") == b"100"


def test_two_threads_cannot_wait_on_one_iterator(path: Path) -> None:
    log = Log(path)
    entries = log.follow(0, timeout=PATIENCE)
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(next, entries) for _ in range(2)]
        [refused] = eventually(lambda: [reader for reader in readers if reader.done()])
        log.append("")
    assert isinstance(refused.exception(), RuntimeError)
    assert [reader.result().index for reader in readers if reader is not refused] == [0]


def test_short_calls_on_a_file_run_no_python_and_keep_the_gil(tmp_path: Path) -> None:
    store, log, table = Store(tmp_path / "s"), Log(tmp_path / "l"), Decisions(tmp_path / "d")
    frames, done, turns = [], threading.Event(), [0]

    def take_turns() -> None:
        while not done.wait(0.0001):
            turns[0] += 1

    thread, interval = threading.Thread(target=take_turns), sys.getswitchinterval()
    sys.setswitchinterval(PATIENCE)
    thread.start()
    try:
        before = turns[0]
        sys.setprofile(lambda frame, event, _: event == "call" and frames.append(frame))
        for _ in range(2000):
            store.put("key", b"value", ttl=60), store.get("key"), store.increment("n")
            with store.lock("x", timeout=5):
                log.append("entry"), table.get("key")
        sys.setprofile(None)
        assert (frames, turns[0]) == ([], before)
    finally:
        sys.setprofile(None)
        sys.setswitchinterval(interval)
        done.set()
        thread.join()


def test_a_killed_holders_lock_passes_on(path: Path, children: Children) -> None:
    holder = children.python("held = Store(location).lock('x'); print(held.token); input()", path)
    token = int(holder.line())
    threading.Timer(0.05, holder.kill).start()
    assert Store(path).lock("x", timeout=PATIENCE).token > token


def test_a_stopped_holder_loses_its_lease_and_learns_so(path: Path, children: Children) -> None:
    code = """
        store = Store(location, lease=0.2)
        lock, me = store.lock("x"), store.owner()
        print("holding")
        print(lock.wait_lost(), store.commit(Transaction().if_held(lock).put("key", "late")))
        try:
            me.put("key", "late")
        except Error as error:
            print(type(error).__name__)
    """
    holder = children.python(code, path)
    assert holder.line() == "holding"
    stop(holder.pid)
    with Store(path).lock("x", timeout=PATIENCE):
        holder.send_signal(signal.SIGCONT)
        assert [holder.line(), holder.line()] == ["True None", LeaseLostError.__name__]


def test_leases_are_renewed_while_the_gil_is_held(path: Path, children: Children) -> None:
    # The loop never runs again, so its waiter's waker fires with the GIL held for good.
    code = """
        import asyncio, ctypes
        from lean_consensus import aio
        async def main():
            store = aio.Store(location, lease=1.4)
            async with store.lock("x"):
                waiting = asyncio.create_task(store.wait("key"))
                await asyncio.sleep(0.01)
                print("holding")
                ctypes.PyDLL(None).pause()
        asyncio.run(main())
    """
    assert children.python(code, path).line() == "holding"
    store = Store(path)
    store.put("key", "")
    with pytest.raises(TimeoutError):
        store.lock("x", timeout=2)


def test_manual_renewal_is_left_to_the_caller(path: Path) -> None:
    leader = Election(path, lease=0.02, manual_renewal=True).campaign()
    with Election(path, early_takeover=True).campaign(PATIENCE):
        assert not leader.renew()


@pytest.mark.parametrize("ending", ["pass", "sys.exit(0)", "1 / 0"])
def test_exit_with_all_held_and_waiting(ending: str, location: str, children: Children) -> None:
    code = f"""
        import asyncio, threading
        from lean_consensus import aio
        store, election = Store(location), Election(location + "e")
        held = [store.lock("x"), store.owner(), election.campaign(), store.watch()]
        held.append(held)
        def churn():
            while True:
                with store.lock("churn"):
                    store.increment("n")
        for wait in [
            churn, churn, lambda: store.lock("x"), held[0].wait_lost, election.campaign,
            lambda: list(Log(location + "l").follow(0)),
            lambda: asyncio.run(aio.Store(location).wait("never")),
        ]:
            threading.Thread(target=wait, daemon=True).start()
        loop = asyncio.new_event_loop()
        task = loop.create_task(aio.Store(location).lock("x"))
        task._log_destroy_pending = False
        loop.run_until_complete(asyncio.sleep(0.1))
        {ending}
    """
    child = children.python(code, location, stderr=subprocess.PIPE)
    errors = child.communicate(timeout=PATIENCE)[1].decode()
    if ending == "1 / 0":
        assert child.returncode == 1
        assert errors.endswith("ZeroDivisionError: division by zero\n")
    else:
        assert (child.returncode, errors) == (0, "")
