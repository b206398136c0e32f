"""`python -m tests.stack.figures`: how soon `firmup up` is ready, and what it takes when idle."""

import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from firmup.stack import starter_config
from firmup.stack.kafka import kafka_jars
from firmup.stack.ports import free_address
from tests.support.configs import merge_toml
from tests.support.tools import FIRMUP

SETTLE_S, IDLE_S = 15, 20


def processor_s(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def measure(folder):
    ports = "".join(f'listen.{name} = "{free_address()}"\n' for name in ("fix", "http", "kafka", "redis"))
    (folder / "firmup.toml").write_text(merge_toml(starter_config(), ports))
    began = time.monotonic()
    with psutil.Popen([*FIRMUP, "up", "--data", folder], stdout=subprocess.PIPE) as up:
        try:
            assert up.stdout.readline().startswith(b"Ready in")
            ready_s, processes = time.monotonic() - began, [up, *up.children()]
            print(f"ready in {ready_s:.1f} s, after {processor_s(processes):.1f} s of processor time")
            time.sleep(SETTLE_S)
            before = processor_s(processes)
            time.sleep(IDLE_S)
            share = (processor_s(processes) - before) / IDLE_S
            resident = sum(process.memory_info().rss for process in processes)
            print(f"idle at {resident // 2**20} MB and {share:.1%} of a core; load {psutil.getloadavg()[0]:.1f}")
        finally:
            up.terminate()
            up.stdout.read()


if __name__ == "__main__":
    kafka_jars()
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch))
