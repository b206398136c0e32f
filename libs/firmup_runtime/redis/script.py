"""A Lua script that orders wait for. redis-py's own way of running one costs more than the server's work."""

from collections.abc import Sequence
from typing import Any

from hiredis import pack_command
from redis.asyncio import Redis
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import NoScriptError

Argument = str | bytes | int


class Script:
    """It keeps a connection out of the pool. Whatever is unusual, such as a second caller, goes redis-py's way."""

    def __init__(self, redis: Redis, source: str) -> None:
        self._pool: Any = redis.connection_pool
        self._usual: Any = redis.register_script(source)
        self._connection: Any = None
        self._in_use = False

    async def __call__(self, keys: Sequence[str] = (), args: Sequence[Argument] = ()) -> Any:
        """Raises one of AWAY. The script must be safe to repeat."""
        if self._in_use:
            return await self._usual(keys, args)
        self._in_use = True
        try:
            if self._connection is None:
                self._connection = await self._pool.get_connection()
            elif not self._pool.is_fresh(self._connection):
                await self._pool.ensure_connection(self._connection)
            command: Any = ("EVALSHA", self._usual.sha, len(keys), *keys, *args)
            try:
                await self._connection.send_packed_command(pack_command(command), check_health=False)
                return await self._connection.read_response()
            except (NoScriptError, RedisConnectionError):
                return await self._usual(keys, args)
        finally:
            self._in_use = False
