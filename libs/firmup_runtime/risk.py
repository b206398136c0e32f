"""The risk check that a gateway makes before an order goes to its book.

Compliance mirrors each account's policy and booked totals to Redis. The gate adds a reservation for each order that it
lets through, and compliance removes it in the same script that books the order, so no share is ever uncounted.
"""

from collections import OrderedDict
from typing import Any

import msgspec
from redis.asyncio import Redis

from firmup_domain.config import Config
from firmup_domain.risk import Claim, Policy, RiskCheck, claims, over_daily, reservation_id
from firmup_domain.topics import partition_of
from firmup_domain.views import SYMBOLS_KEY, SymbolView

from .redis import position_key

TOTALS_PREFIX = "firmup:risk:totals:"  # by account, a hash: buy and sell as booked; buy_held and sell_held as reserved
RESERVED_PREFIX = "firmup:risk:reserved:"  # by account, a hash from each reservation to "SIDE VALUE SECONDS"
_REPLACES_KEPT = 50_000

# Nothing is written unless every account can be judged. A verdict is 0 to pass, or 1 + the index of the daily limit.
_RESERVE = """
local claims = cmsgpack.unpack(ARGV[3])
for _, claim in ipairs(claims) do
  if redis.call('EXISTS', ARGV[1] .. claim[1]) == 0 or redis.call('EXISTS', claim[2]) == 1 then return false end
end
local now, verdicts = redis.call('TIME')[1], {}
for n, claim in ipairs(claims) do
  local account, _, id, side, value, limits = unpack(claim)
  local totals, reserved = ARGV[1] .. account, ARGV[2] .. account
  verdicts[n] = 0
  local found = redis.call('HMGET', totals, 'buy', 'buy_held', 'sell', 'sell_held')
  local used = {found[1] + (found[2] or 0), found[3] + (found[4] or 0)}
  used[3] = used[1] + used[2]
  local held, earlier = side .. ' ' .. value .. ' ', id ~= '' and redis.call('HGET', reserved, id)
  local earlier_side, earlier_value = string.match(earlier or '', '(%a+) (%d+)')
  local repeated = earlier_side == side
  if not repeated or tonumber(value) > tonumber(earlier_value) then
    local more = value - (repeated and earlier_value or 0)
    for _, index in ipairs({side == 'buy' and 1 or 2, 3}) do
      if verdicts[n] == 0 and limits[index] ~= '' and used[index] + more > tonumber(limits[index]) then
        verdicts[n] = index
      end
    end
    if verdicts[n] == 0 and id ~= '' and (repeated or not earlier) then
      redis.call('HINCRBY', totals, side .. '_held', string.format('%.0f', more))
      redis.call('HSET', reserved, id, held .. now)
    end
  else
    redis.call('HSET', reserved, id, side .. ' ' .. earlier_value .. ' ' .. now)
  end
end
return verdicts
"""


class RiskUnavailable(Exception):
    """Redis does not hold what the check needs yet. Try again: the order must not pass unchecked."""


def policies_key(partition: int) -> str:
    """The policies of a compliance partition's accounts, as one msgpack map."""
    return f"firmup:risk:policies:{partition}"


def edition_key(partition: int) -> str:
    """A digest of the policies, so that a gate need only fetch them when they change."""
    return f"firmup:risk:edition:{partition}"


def hold_key(partition: int) -> str:
    """Set after a wipe, until the orders whose reservations it lost have been booked."""
    return f"firmup:risk:hold:{partition}"


class RiskGate:
    def __init__(self, redis: Redis, config: Config) -> None:
        self._redis: Any = redis
        self._partitions = config.kafka.partitions
        self._edition_keys = [edition_key(partition) for partition in range(self._partitions)]
        self._editions: list[bytes | None] = [None] * self._partitions
        self._policies: dict[str, Policy] = {}
        # By order: its latest replace, and its lowest open value among those not yet answered.
        self._replaces: OrderedDict[str, tuple[str, int]] = OrderedDict()
        self._reserve = redis.register_script(_RESERVE)

    async def check(self, checks: list[RiskCheck]) -> list[str]:
        """Why each order is refused, or "". Raises RiskUnavailable or a Redis error, and is then safe to repeat."""
        reasons = [""] * len(checks)
        editions = await self._redis.mget(self._edition_keys)
        if editions != self._editions:
            editions = await self._refresh()
        policies = self._policies
        if None in editions:
            brokers = {broker for check in checks for broker in _brokers(check)}
            if any(editions[partition_of(broker, self._partitions)] is None for broker in brokers):
                raise RiskUnavailable("the risk limits are not in Redis yet")
        limited = [n for n, (order, _, _) in enumerate(checks) if order.sponsored_user or order.broker in policies]
        if limited:
            judged = await self._judge([checks[n] for n in limited], policies)
            for n, reason in zip(limited, judged, strict=True):
                reasons[n] = reason
        return reasons

    async def _refresh(self) -> list[bytes | None]:
        count = self._partitions
        found: list[bytes | None] = await self._redis.mget([*self._edition_keys, *map(policies_key, range(count))])
        self._policies = {
            account: policy
            for packed in found[count:]
            if packed
            for account, policy in msgspec.msgpack.decode(packed, type=dict[str, Policy]).items()
        }
        self._editions = [edition if found[count + n] else None for n, edition in enumerate(found[:count])]
        return self._editions

    async def _judge(self, checks: list[RiskCheck], policies: dict[str, Policy]) -> list[str]:
        views = await self._views(list({check.order.symbol for check in checks}))
        outcomes = [
            [self._after_unanswered(check, each) for each in claims(check, policies, views.get(check.order.symbol))]
            for check in checks
        ]
        asked = [
            (n, place, claim)
            for n, options in enumerate(outcomes)
            for place, claim in enumerate(options)
            if isinstance(claim, Claim) and claim.value and claim.limits.has_daily
        ]
        if asked:
            packed = msgspec.msgpack.encode([self._argument(checks[n], claim) for n, _, claim in asked])
            verdicts = await self._reserve(args=[TOTALS_PREFIX, RESERVED_PREFIX, packed])
            if verdicts is None:
                raise RiskUnavailable("the day's exposure is not in Redis yet")
            for (n, place, claim), verdict in zip(asked, verdicts, strict=True):
                if verdict:
                    outcomes[n][place] = over_daily(claim.limits, verdict - 1)
        refusals = [[option if isinstance(option, str) else "" for option in options] for options in outcomes]
        return [reasons[0] if all(reasons) else "" for reasons in refusals]

    def _after_unanswered(self, check: RiskCheck, claim: Claim | str) -> Claim | str:
        """A replace still on its way may free room that another order then takes, so the next must claim it again."""
        order, last = check.order, check.replaces
        if last is None or order.conditional or isinstance(claim, str) or not claim.limits.has_daily:
            return claim
        latest, lowest = self._replaces.pop(order.order_id, (last.order.cl_ord_id, 0))
        lowest = claim.open_value if latest == last.order.cl_ord_id else min(lowest, claim.open_value)
        self._replaces[order.order_id] = (order.cl_ord_id, lowest)
        if len(self._replaces) > _REPLACES_KEPT:
            self._replaces.popitem(last=False)
        return claim._replace(value=max(claim.value, claim.open_value - lowest))

    def _argument(self, check: RiskCheck, claim: Claim) -> list[Any]:
        order = check.order
        return [
            claim.account,
            hold_key(partition_of(claim.account.partition("/")[0], self._partitions)),
            "" if order.conditional else reservation_id(order.order_id, order.cl_ord_id),
            "buy" if claim.buy else "sell",
            str(claim.value),
            ["" if limit is None else str(limit) for limit in claim.limits.daily],
        ]

    async def _views(self, symbols: list[str]) -> dict[str, SymbolView]:
        found = dict(zip(symbols, await self._redis.hmget(SYMBOLS_KEY, symbols), strict=True))
        if missing := [symbol for symbol, value in found.items() if value is None]:
            # Unknown, or only not rebuilt yet? One transaction tells them apart.
            positions = {position_key("marketdata", partition_of(symbol, self._partitions)) for symbol in missing}
            present, values = await self._redis.pipeline().exists(*positions).hmget(SYMBOLS_KEY, missing).execute()
            if present < len(positions):
                raise RiskUnavailable("the quotes are not in Redis yet")
            found.update(zip(missing, values, strict=True))
        return {symbol: msgspec.msgpack.decode(value, type=SymbolView) for symbol, value in found.items() if value}


def _brokers(check: RiskCheck) -> tuple[str, ...]:
    return (check.order.broker,) if check.order.broker else check.sponsors
