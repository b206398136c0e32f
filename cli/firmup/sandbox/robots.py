"""Counterparties that trade over FIX like any subscriber."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime

from firmup_client import Client, Disconnected, Event, Invitation, Report
from firmup_client.events import Side

from .cast import Temperament

RESTING_QTY = 25_000
_SIDES: tuple[Side, ...] = ("buy", "sell")
_OPEN_ENDED_S = 12  # taken for the time allowed where there is no limit
_LINGER_S = 6  # for the contra's firm-up, after the deadline
_PERSON_S = 60
_RENEW_S = 1.5
_RETRY_S = 3
_VISIT_EVERY_S = 6


class Robot:
    """Answers invitations by its temperament, and takes back what its firm-ups leave."""

    def __init__(self, client: Client, temperament: Temperament) -> None:
        self.ready = asyncio.Event()
        self._client = client
        self._temperament = temperament
        self._firm_ups: set[str] = set()
        self._timers: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        """Outlasts the venue's restarts, so that a user can try those too."""
        try:
            while True:
                with suppress(Disconnected):
                    await self._client.connect(reset=True)
                    await self._client.mass_cancel()
                    await self.begin()
                    async for event in self._client:
                        self.on_event(event)
                self._forget()
                await asyncio.sleep(1)
        finally:
            self._forget()
            await self._client.disconnect()

    async def begin(self) -> None:
        self.ready.set()

    def on_event(self, event: Event) -> None:
        if isinstance(event, Invitation) and (share := self._temperament.answers_after) is not None:
            self.later(share * self._allowed_s(event), lambda: self._firm_up(event))
        elif isinstance(event, Report) and event.cl_ord_id in self._firm_ups:
            if not event.leaves_qty:
                self._firm_ups.discard(event.cl_ord_id)
            elif event.kind == "fill":
                self.later(0.2, lambda: self._withdraw(event.cl_ord_id))

    def later(self, delay_s: float, action: Callable[[], Awaitable[object]]) -> None:
        async def wait_then_act() -> None:
            await asyncio.sleep(delay_s)
            with suppress(Disconnected):
                await action()

        timer = asyncio.create_task(wait_then_act())
        self._timers.add(timer)
        timer.add_done_callback(self._timers.discard)

    def _forget(self) -> None:
        self._firm_ups.clear()
        for timer in self._timers:
            timer.cancel()

    def _allowed_s(self, invitation: Invitation) -> float:
        return (invitation.deadline - datetime.now(UTC)).total_seconds() if invitation.deadline else _OPEN_ENDED_S

    async def _firm_up(self, invitation: Invitation) -> None:
        order = await self._client.firm_up(invitation)
        self._firm_ups.add(order)
        # Without a deadline, a person may have been invited at the same moment.
        linger_s = self._allowed_s(invitation) + _LINGER_S if invitation.deadline else _PERSON_S
        self.later(linger_s, lambda: self._withdraw(order))

    async def _withdraw(self, order: str) -> None:
        if order in self._firm_ups:
            self._firm_ups.discard(order)
            await self._client.cancel(order)


class Resident(Robot):
    """Keeps a conditional on each side of its symbols. Its self-trade key keeps the two apart."""

    def __init__(self, client: Client, temperament: Temperament, symbols: list[str]) -> None:
        super().__init__(client, temperament)
        self._symbols = symbols
        self._resting: dict[str, tuple[str, Side]] = {}

    async def begin(self) -> None:
        self._resting.clear()
        for symbol in self._symbols:
            for side in _SIDES:
                await self._rest(symbol, side)

    def on_event(self, event: Event) -> None:
        super().on_event(event)
        if isinstance(event, Invitation | Report) and (place := self._resting.get(event.cl_ord_id)):
            self.ready.set()
            if isinstance(event, Invitation) or not event.leaves_qty:
                del self._resting[event.cl_ord_id]
                self.later(_RENEW_S if isinstance(event, Invitation) else _RETRY_S, lambda: self._rest(*place))

    async def _rest(self, symbol: str, side: Side) -> None:
        order = await self._client.conditional(symbol, side, RESTING_QTY, self_trade_key="ROBOT")
        self._resting[order] = symbol, side


class Visitor(Robot):
    """Now and then looks for a block, so that the tape and the rates have something to show."""

    def __init__(self, client: Client, temperament: Temperament, symbols: list[str]) -> None:
        super().__init__(client, temperament)
        self._symbols = symbols

    async def begin(self) -> None:
        await super().begin()
        self.later(1, self._visit)

    async def _visit(self) -> None:
        self.later(_VISIT_EVERY_S, self._visit)
        symbol, side, qty = random.choice(self._symbols), random.choice(_SIDES), 500 * random.randint(12, 40)
        await self._client.conditional(symbol, side, qty, tif="ioc", self_trade_key="ROBOT")
