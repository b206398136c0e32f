"""Prints the tape: python examples/read_trades.py [HOST:PORT]"""

import asyncio
import sys

import msgpack
from aiokafka import AIOKafkaConsumer


async def main(servers: str = "127.0.0.1:9092") -> None:
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer("firmup.trades", bootstrap_servers=servers, **options) as consumer:
        async for record in consumer:
            trade = msgpack.unpackb(record.value)
            print(trade["time"], trade["trade_id"], trade["symbol"], trade["qty"], trade["price"], flush=True)


asyncio.run(main(*sys.argv[1:]))
