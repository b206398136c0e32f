"""Whether Kafka, Redis or this process is failing the sessions."""

from firmup_domain.clock import SECOND
from firmup_runtime import clock
from firmup_runtime.service import Service

_STALL_NS = SECOND
_TOO_BUSY_S = 0.1
_BLAME_NS = 5 * SECOND


class Outages:
    """When the venue last failed its subscribers, so that none of them is charged for it."""

    def __init__(self, service: Service) -> None:
        self._writer = service.writer
        self.redis_away = False
        self.redis_problem = "Redis is not answering"  # while it is away
        self.risk_away = False
        self.stalled_ns = 0  # Kafka, or this process
        self.any_ns = 0
        self._busy_ns: dict[str, int] = {}
        self._seen_ns = clock.now_ns()
        self._ran_until_ns = self._ran_again_ns = 0  # around the last stall of this process

    def kept_busy_by(self, participant: str, cpu_s: float) -> None:
        if cpu_s > _TOO_BUSY_S:
            self._busy_ns[participant] = clock.now_ns()

    def is_to_blame(self, participant: str) -> bool:
        """Its own messages held this process up at the time of the last outage."""
        return abs(self._busy_ns.get(participant, 0) - self.any_ns) < _BLAME_NS

    def last_for(self, participant: str) -> int:
        """The last outage that excuses this participant."""
        return 0 if self._busy_ns and self.is_to_blame(participant) else self.any_ns

    def waiting_since(self, accepted_ns: int) -> int:
        """A connection that is accepted just after a stall may have waited in the kernel from its start."""
        return self._ran_until_ns if abs(accepted_ns - self._ran_again_ns) < _STALL_NS else accepted_ns

    def look(self, now_ns: int) -> None:
        """Called ten times a second, so a longer gap means that this process was not running."""
        if stalled := now_ns - self._seen_ns > _STALL_NS:
            self._ran_until_ns, self._ran_again_ns = self._seen_ns, now_ns
        if stalled or self.kafka_away:
            self.stalled_ns = self.any_ns = now_ns
        elif self.redis_away or self.risk_away:
            self.any_ns = now_ns
        self._seen_ns = now_ns

    @property
    def kafka_away(self) -> bool:
        return self._writer.stalled_s * SECOND > _STALL_NS

    def cause(self) -> str:
        if self.kafka_away:
            return "Kafka could not be reached"
        if self.redis_away:
            return "Redis could not be reached, so the order could not be checked"
        return "the risk limits could not be checked" if self.risk_away else "the order waited too long"
