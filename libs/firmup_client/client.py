"""The subscriber's client: orders out, typed events in."""

import asyncio
import secrets
import time
from ssl import SSLContext
from typing import Self, Unpack

from firmup_client.connection import Connection, Disconnected
from firmup_client.events import Event, Invitation, Side
from firmup_client.requests import ConditionalClass, OrderOptions, Request, Requests
from firmup_fix.session import Session, SessionSettings

__all__ = ["Client", "Disconnected"]


class Client:
    """One FIX session with the venue. Each request returns its ClOrdID; the venue's answer comes as an event.

    Sequence numbers are kept in memory, so by default the first logon resets them. Without a session a request raises
    Disconnected, unless `send_while_offline` lets it wait for the resend after the next `connect`, however stale.
    """

    def __init__(
        self,
        host: str,
        port: int,
        comp_id: str,
        target: str = "FIRMUP",
        fix: str = "FIX.4.4",
        password: str | None = None,
        trader: str | None = None,
        ssl: SSLContext | None = None,
        reset: bool = True,
        *,
        heartbeat_s: int = 30,
        send_while_offline: bool = False,
    ) -> None:
        self._host, self._port, self._ssl, self._password = host, port, ssl, password
        self._reset = reset
        self._heartbeat_s = heartbeat_s
        self._send_while_offline = send_while_offline
        self._connection = Connection(SessionSettings(fix, comp_id, target))
        # ClOrdIDs must be unique for the day, also across restarts of this program.
        self._requests = Requests(f"{secrets.token_hex(5)}-", trader)

    @property
    def session(self) -> Session:
        """For `logged_on`, and for saving `next_in` and `next_out` or restoring them before `connect`."""
        return self._connection.session

    async def connect(self, *, reset: bool | None = None) -> None:
        """Log on. After the first time the sequences carry on, and each side resends what the other missed."""
        reset = self._reset if reset is None else reset
        await self._connection.open(self._host, self._port, self._ssl, self._heartbeat_s, reset, self._password)
        self._reset = False

    async def disconnect(self) -> None:
        """Drop the connection without a Logout, as a network failure would."""
        await self._connection.close(log_out=False)

    async def close(self) -> None:
        """Log out and disconnect. Events that have arrived can still be read."""
        await self._connection.close(log_out=True)

    async def __aenter__(self) -> Self:
        await self.connect()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def next_event(self, timeout: float | None = None) -> Event:
        """Raises TimeoutError after `timeout` seconds, or Disconnected once no event is left and none can come."""
        async with asyncio.timeout(timeout):
            return await self._connection.next_event()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        """Iteration ends after `close` or `disconnect`. A lost connection raises Disconnected."""
        try:
            return await self._connection.next_event()
        except Disconnected:
            if self._connection.closed_by_us:
                raise StopAsyncIteration from None
            raise

    async def conditional(
        self,
        symbol: str,
        side: Side,
        qty: int,
        *,
        conditional_class: ConditionalClass | None = None,
        **options: Unpack[OrderOptions],
    ) -> str:
        return await self._send(
            self._requests.conditional(
                symbol, side, qty, now_ns=self._ready(), conditional_class=conditional_class, **options
            )
        )

    async def firm(self, symbol: str, side: Side, qty: int, **options: Unpack[OrderOptions]) -> str:
        return await self._send(self._requests.firm(symbol, side, qty, now_ns=self._ready(), **options))

    async def firm_up(
        self,
        invitation: Invitation,
        qty: int | None = None,
        *,
        side: Side | None = None,
        as_algo: bool = False,
        **options: Unpack[OrderOptions],
    ) -> str:
        """Answer on the conditional's own terms, unless others are given. `limit=None` removes its limit."""
        return await self._send(
            self._requests.firm_up(invitation, qty, now_ns=self._ready(), side=side, as_algo=as_algo, **options)
        )

    async def decline(self, invitation: Invitation, *, traded_elsewhere: int | None = None) -> str:
        self._ready()
        return await self._send(self._requests.decline(invitation, traded_elsewhere=traded_elsewhere))

    async def cancel(self, order: str, *, cl_ord_id: str | None = None) -> str:
        """`order` is the order's latest ClOrdID: after a replace, the one that `replace` returned."""
        return await self._send(self._requests.cancel(order, now_ns=self._ready(), cl_ord_id=cl_ord_id))

    async def replace(self, order: str, qty: int | None = None, **options: Unpack[OrderOptions]) -> str:
        """Change what is given and keep the rest. `qty` is the new total; `limit=None` removes the limit."""
        return await self._send(self._requests.replace(order, qty, now_ns=self._ready(), **options))

    async def status(self, order: str) -> str:
        self._ready()
        return await self._send(self._requests.status(order))

    async def mass_cancel(self, symbol: str | None = None, side: Side | None = None) -> str:
        return await self._send(self._requests.mass_cancel(symbol, side, now_ns=self._ready()))

    async def send(self, request: Request) -> str:
        """A request built elsewhere, such as by a `Requests` of the caller's own."""
        self._ready()
        return await self._send(request)

    def _ready(self) -> int:
        """The time, if a request may be made now. A reset still to come would silently discard a waiting one."""
        if not self.session.logged_on and (self._reset or not self._send_while_offline):
            raise Disconnected(self._connection.down_reason)
        return time.time_ns()

    async def _send(self, request: Request) -> str:
        await self._connection.send(request.msg_type, request.body)
        return request.cl_ord_id
