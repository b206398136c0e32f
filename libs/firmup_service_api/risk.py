"""The risk check that a gateway makes before an order goes to its book.

Compliance mirrors each account's policy and booked totals to Redis. The gate adds a reservation for each order that it
lets through, and compliance removes it in the same script that books the order, so no share is ever uncounted.
"""

from collections import OrderedDict
from itertools import chain
from typing import Any

import msgspec
from redis.asyncio import Redis

from firmup_domain.config import Config
from firmup_domain.log.topics import partition_of
from firmup_domain.risk import Claim, Policy, RiskCheck, claims, over_daily, reservation_id
from firmup_domain.views import SYMBOLS_KEY, SymbolView
from firmup_runtime.redis import CURRENT, Script, position_key

TOTALS_PREFIX = "firmup:risk:totals:"  # by account, a hash: buy and sell as booked; buy_held and sell_held as reserved
RESERVED_PREFIX = "firmup:risk:reserved:"  # by account, a hash from each reservation to "SIDE VALUE SECONDS"
_REPLACES_KEPT = 50_000

# One command for many of a hash's fields costs far less than one for each, and Lua can pass only so many arguments.
IN_RUNS = """
local function in_runs(command, key, arguments)
  local found = {}
  for first = 1, #arguments, 2000 do
    local answer = redis.call(command, key, unpack(arguments, first, math.min(first + 1999, #arguments)))
    if command == 'HMGET' then
      for n = 1, #answer do found[first + n - 1] = answer[n] end
    end
  end
  return found
end
"""
# Nothing is written unless every account can be judged.
# A verdict is a digit: 0 to pass, or 1 + the index of the daily limit.
_RESERVE = (
    CURRENT
    + IN_RUNS
    + """
local accounts = cmsgpack.unpack(ARGV[3])
for _, account in ipairs(accounts) do
  if redis.call('EXISTS', ARGV[1] .. account[1]) == 0 or redis.call('EXISTS', account[2]) == 1 then return false end
end
local now, sides, verdicts = ' ' .. redis.call('TIME')[1], {'buy', 'sell'}, {}
for _, account in ipairs(accounts) do
  local totals, reserved, limits = ARGV[1] .. account[1], ARGV[2] .. account[1], account[3]
  local found = redis.call('HMGET', totals, 'buy', 'buy_held', 'sell', 'sell_held')
  local used, added = {found[1] + (found[2] or 0), found[3] + (found[4] or 0)}, {0, 0}
  local ids, claimed_sides, values, held, writes = account[4], account[5], account[6], {}, {}
  local stored = in_runs('HMGET', reserved, ids)
  for n, id in ipairs(ids) do
    local side, value = claimed_sides[n], values[n]
    local earlier = id ~= '' and (held[id] or stored[n])
    local more, verdict, earlier_side, earlier_value = tonumber(value), 0
    if earlier then earlier_side, earlier_value = string.match(earlier, '(%a+) (%d+)') end
    local repeated = earlier_side == sides[side]
    if repeated then more = more - earlier_value end
    if more <= 0 then
      more, value = 0, earlier_value
    elseif limits[side] >= 0 and used[side] + added[side] + more > limits[side] then
      verdict = side
    elseif limits[3] >= 0 and used[1] + used[2] + added[1] + added[2] + more > limits[3] then
      verdict = 3
    end
    if verdict == 0 and id ~= '' and (repeated or not earlier) then
      added[side] = added[side] + more
      held[id] = sides[side] .. ' ' .. value .. now
      writes[#writes + 1] = id
      writes[#writes + 1] = held[id]
    end
    verdicts[#verdicts + 1] = verdict
  end
  in_runs('HSET', reserved, writes)
  for side, name in ipairs(sides) do
    if added[side] > 0 then redis.call('HINCRBY', totals, name .. '_held', string.format('%.0f', added[side])) end
  end
end
return table.concat(verdicts)
"""
)
# The start of a script that reads what a check begins with, so that a gateway can add its own questions.
LOOK = f"""{CURRENT}{IN_RUNS}
local edition_keys, symbols = unpack(cmsgpack.unpack(ARGV[1]))
local seen = {{redis.call('MGET', unpack(edition_keys)), in_runs('HMGET', '{SYMBOLS_KEY}', symbols)}}
"""

_read_view = msgspec.msgpack.Decoder(SymbolView).decode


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
        self._look = redis.register_script(LOOK + "return seen")
        self._reserve = Script(redis, _RESERVE)

    def wanted(self, checks: list[RiskCheck]) -> bytes:
        """The first argument of a script that starts with LOOK."""
        return msgspec.msgpack.encode((self._edition_keys, _symbols(checks) if self._policies else ()))

    async def check(self, checks: list[RiskCheck], seen: list[Any] | None = None) -> list[str]:
        """Why each order is refused, or "". Raises RiskUnavailable or a Redis error, and is then safe to repeat."""
        reasons = [""] * len(checks)
        editions, quotes = seen or await self._look(args=[self.wanted(checks)])
        if editions != self._editions:
            editions = await self._refresh()
        policies = self._policies
        if None in editions:
            brokers = {broker for check in checks for broker in _brokers(check)}
            if any(editions[partition_of(broker, self._partitions)] is None for broker in brokers):
                raise RiskUnavailable("the risk limits are not in Redis yet")
        limited = [n for n, each in enumerate(checks) if each.order.broker in policies or each.order.sponsored_user]
        if limited:
            symbols = _symbols(checks)
            quotes = quotes or await self._redis.hmget(SYMBOLS_KEY, symbols)
            quoted = dict(zip(symbols, quotes, strict=True))
            judged = await self._judge([checks[n] for n in limited], policies, quoted)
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

    async def _judge(
        self, checks: list[RiskCheck], policies: dict[str, Policy], quoted: dict[str, bytes | None]
    ) -> list[str]:
        views = await self._views({symbol: quoted[symbol] for symbol in _symbols(checks)})
        # A conditional with no broker has a claim on each sponsor, and one that passes is enough.
        refusals, passes = [""] * len(checks), [0] * len(checks)
        asked: dict[str, list[tuple[int, Claim]]] = {}
        for n, check in enumerate(checks):
            for claim in claims(check, policies, views.get(check.order.symbol)):
                if isinstance(claim, str):
                    refusals[n] = refusals[n] or claim
                    continue
                passes[n] += 1
                if claim.limits.has_daily and (claim := self._after_unanswered(check, claim)).value:
                    asked.setdefault(claim.account, []).append((n, claim))
        if asked:
            packed = msgspec.msgpack.encode([self._argument(checks, each) for each in asked.values()])
            verdicts = await self._reserve(args=[TOTALS_PREFIX, RESERVED_PREFIX, packed])
            if verdicts is None:
                raise RiskUnavailable("the day's exposure is not in Redis yet")
            for (n, claim), verdict in zip(chain(*asked.values()), verdicts.decode(), strict=True):
                if verdict != "0":
                    passes[n] -= 1
                    refusals[n] = refusals[n] or over_daily(claim.limits, int(verdict) - 1)
        return ["" if passed else refusal for passed, refusal in zip(passes, refusals, strict=True)]

    def _after_unanswered(self, check: RiskCheck, claim: Claim) -> Claim:
        """A replace still on its way may free room that another order then takes, so the next must claim it again."""
        order, last = check.order, check.replaces
        if last is None or order.conditional:
            return claim
        latest, lowest = self._replaces.pop(order.order_id, (last.order.cl_ord_id, 0))
        lowest = claim.open_value if latest == last.order.cl_ord_id else min(lowest, claim.open_value)
        self._replaces[order.order_id] = (order.cl_ord_id, lowest)
        if len(self._replaces) > _REPLACES_KEPT:
            self._replaces.popitem(last=False)
        return msgspec.structs.replace(claim, value=max(claim.value, claim.open_value - lowest))

    def _argument(self, checks: list[RiskCheck], asked: list[tuple[int, Claim]]) -> list[Any]:
        """One account's claims."""
        account, limits = asked[0][1].account, asked[0][1].limits
        orders = [checks[n].order for n, _ in asked]
        ids = ["" if order.conditional else reservation_id(order.order_id, order.cl_ord_id) for order in orders]
        sides, values = [1 if claim.buy else 2 for _, claim in asked], [str(claim.value) for _, claim in asked]
        hold = hold_key(partition_of(account.partition("/")[0], self._partitions))
        return [account, hold, [-1 if limit is None else limit for limit in limits.daily], ids, sides, values]

    async def _views(self, found: dict[str, bytes | None]) -> dict[str, SymbolView]:
        if missing := [symbol for symbol, value in found.items() if value is None]:
            # Unknown, or only not rebuilt yet? One transaction tells them apart.
            positions = {position_key("marketdata", partition_of(symbol, self._partitions)) for symbol in missing}
            transaction = self._redis.pipeline().eval(CURRENT, 0).exists(*positions).hmget(SYMBOLS_KEY, missing)
            _, present, values = await transaction.execute()
            if present < len(positions):
                raise RiskUnavailable("the quotes are not in Redis yet")
            found.update(zip(missing, values, strict=True))
        return {symbol: _read_view(value) for symbol, value in found.items() if value}


def _brokers(check: RiskCheck) -> tuple[str, ...]:
    return (check.order.broker,) if check.order.broker else check.sponsors


def _symbols(checks: list[RiskCheck]) -> list[str]:
    return list(dict.fromkeys([check.order.symbol for check in checks]))
