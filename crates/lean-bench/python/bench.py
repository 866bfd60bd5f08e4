"""Times one row from Python: `bench.py ROW DIRECTORY REPETITIONS`.

It prints each contestant's name with its samples, in nanoseconds, as JSON.
"""

import fcntl
import json
import os
import random
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

import diskcache
import filelock
import lmdb

from lean_consensus import Store

OURS = "lean-consensus"
KEYS = [b"key-%012d" % number for number in range(4096)]
VALUE = bytes(64)

Sample = Callable[[], float]
Guard = Callable[[], AbstractContextManager[object]]


def per_key(batch: Callable[[list[bytes]], None], count: int) -> float:
    keys = random.sample(KEYS, count)
    start = time.perf_counter_ns()
    batch(keys)
    return (time.perf_counter_ns() - start) / count


def maps(directory: Path, row: str) -> dict[str, Sample]:
    """Each loop is written out, so that no contestant pays for a call that another does not."""
    store = Store(directory / "store")
    cache = diskcache.Cache(directory / "cache", sqlite_synchronous=0, eviction_policy="none")
    env = lmdb.open(str(directory / "lmdb"), sync=False, metasync=False, writemap=True)

    def our_puts(keys: list[bytes]) -> None:
        for key in keys:
            store.put(key, VALUE)

    def cache_puts(keys: list[bytes]) -> None:
        for key in keys:
            cache.set(key, VALUE)

    def lmdb_puts(keys: list[bytes]) -> None:
        for key in keys:
            with env.begin(write=True) as transaction:
                transaction.put(key, VALUE)

    def our_gets(keys: list[bytes]) -> None:
        for key in keys:
            assert store.get(key) == VALUE

    def cache_gets(keys: list[bytes]) -> None:
        for key in keys:
            assert cache.get(key) == VALUE

    def lmdb_gets(keys: list[bytes]) -> None:
        for key in keys:
            with env.begin() as transaction:
                assert transaction.get(key) == VALUE

    puts, gets = [our_puts, cache_puts, lmdb_puts], [our_gets, cache_gets, lmdb_gets]
    for batch in puts + gets:
        batch(KEYS)
    timed = zip([OURS, "diskcache", "lmdb"], puts if row == "put" else gets, strict=True)
    return {name: partial(per_key, batch, 2048) for name, batch in timed}


def guards(directory: Path) -> dict[str, Callable[[], Guard]]:
    """What each process calls to open its lock, and then to take it."""

    def theirs() -> Guard:
        lock = filelock.FileLock(directory / "lock")
        return lambda: lock

    return {OURS: lambda: partial(Store(directory / "store").lock, "lock"), "filelock": theirs}


def floors(directory: Path) -> dict[str, Callable[[], Guard]]:
    """A lock that the kernel passes on when its holder is gone, and one that does not wait."""

    @contextmanager
    def flock() -> Iterator[None]:
        with open(directory / "flock", "w") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def early() -> Guard:
        return partial(Store(directory / "store", early_takeover=True).lock, "lock")

    return {"fcntl.flock": lambda: flock, f"{OURS}, early takeover": early}


def take_and_release(guard: Guard, keys: list[bytes]) -> None:
    for _ in keys:
        with guard():
            pass


def hand_over(open_guard: Callable[[], Guard]) -> float:
    """From SIGKILL of the holder until a waiter has the lock."""
    reader, writer = os.pipe()

    def start() -> int:
        if pid := os.fork():
            return pid
        try:
            with open_guard()():
                os.write(writer, b"%20d" % time.monotonic_ns())
                signal.pause()
        finally:
            os._exit(1)

    holder = start()
    os.read(reader, 20)
    waiter = start()
    # The signal comes at a random point between two of filelock's polls.
    time.sleep(random.uniform(0.05, 0.1))
    killed = time.monotonic_ns()
    os.kill(holder, signal.SIGKILL)
    taken = int(os.read(reader, 20))
    os.kill(waiter, signal.SIGKILL)
    for pid, end in [(holder, reader), (waiter, writer)]:
        os.waitpid(pid, 0)
        os.close(end)
    assert taken > killed, "the lock did not exclude"
    return taken - killed


def contestants(row: str, directory: Path) -> dict[str, Sample]:
    if row == "lock":
        return {
            name: partial(per_key, partial(take_and_release, opened()), 1024)
            for name, opened in guards(directory).items()
        }
    if row == "kill":
        locks = guards(directory) | floors(directory)
        return {name: partial(hand_over, opened) for name, opened in locks.items()}
    return maps(directory, row)


def main() -> None:
    row, directory, repetitions = sys.argv[1:]
    entrants = list(contestants(row, Path(directory)).items())
    samples: dict[str, list[float]] = {name: [] for name, _ in entrants}
    for _ in range(int(repetitions)):
        for name, sample in entrants:
            samples[name].append(sample())
        entrants.append(entrants.pop(0))
    json.dump(list(samples.items()), sys.stdout)


if __name__ == "__main__":
    main()
