import asyncio
import inspect
import os
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

FIRMUP = [sys.executable, "-m", "firmup"]


def require_tool(name):
    """The program's path. Without it the test skips, but in CI, which must run everything, it fails."""
    if path := shutil.which(name):
        return path
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI must not skip the tests that need it")
    pytest.skip(f"{name} is not on the PATH")


def run_apart(coroutine):
    """Blocks on a coroutine, whether or not this thread has a running loop."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(asyncio.run, coroutine).result()


def wait_until(condition, patience_s=30):
    give_up = time.monotonic() + patience_s
    while not (found := condition()):
        assert time.monotonic() < give_up, f"still not so after {patience_s} s"
        time.sleep(0.05)
    return found


async def eventually(condition, patience_s=30):
    """`condition` may be async."""
    give_up = time.monotonic() + patience_s
    while True:
        found = condition()
        if found := await found if inspect.isawaitable(found) else found:
            return found
        assert time.monotonic() < give_up, f"still not so after {patience_s} s"
        await asyncio.sleep(0.02)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
