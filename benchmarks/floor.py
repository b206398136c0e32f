"""The floor under every answer: a record through Kafka to another process and back, then one acknowledged write."""

import asyncio
import multiprocessing
import time

import uvloop
from aiokafka.admin import NewTopic

from firmup_domain.config import Config
from firmup_runtime.kafka import close, connect_admin, new_producer
from firmup_runtime.reader import follow

_THERE, _BACK, _JOURNAL = "bench.there", "bench.back", "bench.journal"


async def _echo(config: Config) -> None:
    producer = new_producer(config)
    await producer.start()
    async with follow(config, _THERE, 1, from_start=True) as consumer:
        async for record in consumer:
            await producer.send_and_wait(_BACK, record.value, partition=0)


def _run_echo(config: Config) -> None:
    uvloop.run(_echo(config))


async def floor_ms(config: Config, count: int, rate: float) -> list[float]:
    """At the same pace as the light load, so that both pay for waking idle processes."""
    admin = await connect_admin(config)
    await admin.create_topics([NewTopic(name, 1, 1) for name in (_THERE, _BACK, _JOURNAL)])
    await admin.close()
    echo = multiprocessing.get_context("spawn").Process(target=_run_echo, args=(config,), daemon=True)
    echo.start()
    producer, times = new_producer(config), []
    try:
        await producer.start()
        async with follow(config, _BACK, 1) as consumer:
            for number in range(-1000, count):
                began = time.perf_counter()
                await producer.send(_THERE, bytes(200), partition=0)
                await consumer.getone()
                await producer.send_and_wait(_JOURNAL, bytes(400), partition=0)
                if number >= 0:
                    times.append((time.perf_counter() - began) * 1000)
                    await asyncio.sleep(1 / rate)
    finally:
        echo.terminate()
        await close(producer)
    return sorted(times)
