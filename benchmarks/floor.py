"""The floor under every answer: a record through Kafka to another process and back, then one acknowledged write."""

import asyncio
import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import NewTopic

from firmup_domain.config import Config
from firmup_runtime.kafka import close, connect_admin, new_producer
from firmup_runtime.reader import follow

_THERE, _BACK, _JOURNAL = "bench.there", "bench.back", "bench.journal"
_WARM_UP = 1000


async def _echo(config: Config) -> None:
    producer = new_producer(config)
    await producer.start()
    async with follow(config, _THERE, 1, from_start=True) as consumer:
        async for record in consumer:
            await producer.send_and_wait(_BACK, record.value, partition=0)


def _run_echo(config: Config) -> None:
    uvloop.run(_echo(config))


async def _start(config: Config, stack: AsyncExitStack) -> tuple[AIOKafkaProducer, AIOKafkaConsumer]:
    admin = await connect_admin(config)
    await admin.create_topics([NewTopic(name, 1, 1) for name in (_THERE, _BACK, _JOURNAL)])
    await admin.close()
    echo = multiprocessing.get_context("spawn").Process(target=_run_echo, args=(config,), daemon=True)
    echo.start()
    stack.callback(echo.terminate)
    stack.push_async_callback(close, producer := new_producer(config))
    await producer.start()
    return producer, await stack.enter_async_context(follow(config, _BACK, 1))


async def _times_ms(producer: AIOKafkaProducer, consumer: AIOKafkaConsumer, count: int, pause_s: float) -> list[float]:
    times = []
    for _ in range(count):
        await asyncio.sleep(pause_s)
        began = time.perf_counter()
        await producer.send(_THERE, bytes(200), partition=0)
        await consumer.getone()
        await producer.send_and_wait(_JOURNAL, bytes(400), partition=0)
        times.append((time.perf_counter() - began) * 1000)
    return times


@contextmanager
def open_floor(config: Config, rate: float) -> Iterator[Callable[[int], list[float]]]:
    """Yields what times so many trips. They go at the light load's rate, so that both pay for waking idle processes."""
    with asyncio.Runner() as runner:
        stack = AsyncExitStack()
        try:
            clients = runner.run(_start(config, stack))
            runner.run(_times_ms(*clients, _WARM_UP, 0))
            yield lambda count: runner.run(_times_ms(*clients, count, 1 / rate))
        finally:
            runner.run(stack.aclose())
