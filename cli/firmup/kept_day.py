"""Which day a check of the logs may look at."""

import time
from datetime import date

from firmup_domain.clock import toronto_date
from firmup_domain.config import Config
from firmup_domain.errors import UserError
from firmup_runtime.kafka import connect_admin


async def kept_day(config: Config, day: date | None) -> date:
    """That day, or else today. Raises UserError unless Kafka can be reached and still holds it."""
    today = toronto_date(time.time_ns())
    day = day or today
    if day > today:
        raise UserError(f"{day} has not begun")
    if (today - day).days >= max(1, config.kafka.retention_days):
        raise UserError(f"Kafka no longer holds all of {day} (kafka.retention_days)")
    await (await connect_admin(config)).close()
    return day
