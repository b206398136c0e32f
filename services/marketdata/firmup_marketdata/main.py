"""The process around the machine."""

from functools import partial

from firmup_runtime.host import Host
from firmup_runtime.redis import connect_redis
from firmup_runtime.service import Service

from .machine import MarketData
from .mirror import Mirror
from .opening import configured_symbols, opening


async def serve(service: Service) -> None:
    config = service.config
    symbols = configured_symbols(config)
    redis = await connect_redis(config)
    try:
        await Host(service, MarketData, partial(Mirror, redis=redis), partial(opening, config, symbols=symbols)).serve()
    finally:
        await redis.aclose()
