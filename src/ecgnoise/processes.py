"""Helper processes and threads: working ahead of a consumer, and leaving nothing behind."""

import ctypes
import math
import multiprocessing
import os
import platform
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from ecgnoise.terminal import print_in_any_encoding

T = TypeVar("T")
R = TypeVar("R")

START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_WATCH_EVERY_S = 0.1
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_function: Callable[[Any], Any]


def cpu_cores() -> int:
    """Return how many cores this process may use. A container's quota can be far below those that it sees."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        return min(cores, math.ceil(quota / period))
    return cores


def keep_freed_memory() -> None:
    """Have glibc reuse a batch's memory for the next one.

    By default it hands large blocks back to the system, and taking them again can cost a quarter of a step.
    """
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for option, size in ((_M_MMAP_THRESHOLD, 2**25), (_M_TRIM_THRESHOLD, 2**30)):
            ctypes.CDLL(None).mallopt(option, size)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Let torch use this many threads for a while, here and in any thread that starts meanwhile."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def start_worker(parent: int, *_: object) -> None:
    """Set up a process that works for `parent`, and make it end with that one, even after a SIGKILL."""
    # A worker of joblib's has a start method that only joblib can use, which a DataLoader would inherit.
    multiprocessing.set_start_method(START_METHOD, force=True)
    print_in_any_encoding()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_EVERY_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into an exit that runs every clean-up, and kill the helpers of a run that is cut short."""

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        sys.exit(128 + number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, stop) if in_main_thread else None
    others = set(multiprocessing.active_children())
    try:
        yield
    except (SystemExit, KeyboardInterrupt):
        # Python would wait for them, and so for the end of a training under DDP.
        for child in set(multiprocessing.active_children()) - others:
            if child.pid and not child.daemon:
                with suppress(OSError):
                    os.kill(child.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        raise
    finally:
        if in_main_thread:
            signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


def map_in_processes(
    function: Callable[[T], R], items: Iterable[T], workers: int, *, patient: bool = True
) -> Iterator[R]:
    """`map`, with the next results computed in `workers` processes; with none, in this one.

    Unless `patient`, an interruption does not wait for the items under way: `stopping_on_sigterm` ends them.
    """
    if not workers:
        return map(function, items)
    context = multiprocessing.get_context(START_METHOD)
    pool = ProcessPoolExecutor(workers, context, _adopt, (os.getpid(), function))
    return _map_ahead(pool, _call_adopted, items, 2 * workers, patient)


def map_in_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """`map`, with `function` kept busy while the caller fetches items and handles results."""
    return _map_ahead(ThreadPoolExecutor(threads), function, items, threads)


def _map_ahead(
    pool: Executor, function: Callable[[T], R], items: Iterable[T], depth: int, patient: bool = True
) -> Iterator[R]:
    """`Executor.map` would take every item at once, and memory would grow with the dataset."""
    waiting: deque[Future[R]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > depth:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=patient or all(one.done() for one in waiting), cancel_futures=True)


def _adopt(parent: int, function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    start_worker(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if torch := sys.modules.get("torch"):
        # A forked copy of OpenMP's pool has no threads, and would wait for them for ever.
        torch.set_num_threads(1)


def _call_adopted(item: Any) -> Any:
    return _function(item)
