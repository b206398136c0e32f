"""Makes a line's journal entries. No IO."""

from msgspec.structs import replace

from firmup_fix.session import Disconnect, Resend, Reset

from .ledger import Page
from .line import Line
from .state import Written

Output = bytes | Resend | Disconnect
_CHECKPOINT_AFTER_MESSAGES = 50_000


class Scribe:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._number = 0
        self.since_checkpoint = 0
        self._checkpoint_day = line.ledger.day

    def take(self) -> tuple[Written, list[Output]]:
        """The entry to journal, and what may go to the socket once it is safe."""
        line, state = self._line, self._line.state
        items, line.session.outbox = line.session.outbox, []
        frames: list[bytes] = []
        outputs: list[Output] = []
        stored = b""
        first_seq, reset_at = state.next_out, -1
        for item in (*items, None):
            if type(item) is bytes:
                frames.append(item)
                continue
            if frames:
                outputs.append(joined := b"".join(frames))
                stored += joined
                frames = []
            if isinstance(item, Reset):
                first_seq, reset_at = 1, len(stored)
            elif item is not None:
                outputs.append(item)
        self.since_checkpoint += len(items)
        state.run, state.next_in, state.next_out = line.run, line.safe_next_in, line.session.next_out
        return self._entry(line.ledger.take_changes(), stored, first_seq, reset_at), outputs

    def adopt(self, entry: Written) -> Written:
        """An earlier owner's entry that never reached Kafka, as this owner's."""
        self._number += 1
        return replace(entry, epoch=self._line.epoch, number=self._number)

    def checkpoint_due(self) -> bool:
        """Rare enough to cost little, and often enough that recovery reads about as much as the ledger holds."""
        ledger = self._line.ledger
        enough = max(_CHECKPOINT_AFTER_MESSAGES, len(ledger.ids))
        return self.since_checkpoint >= enough or ledger.day != self._checkpoint_day

    def checkpoint(self, taken: Written) -> list[Written]:
        """Entries that restate everything, to follow the one just taken. Recovery can then start at that one."""
        line = self._line
        taken.marks = list(line.state.marks)
        self.since_checkpoint, self._checkpoint_day = 0, line.ledger.day
        return [self._entry(page) for page in line.ledger.pages(line.unsettled_ids())]

    def _entry(self, page: Page, frames: bytes = b"", first_seq: int = 0, reset_at: int = -1) -> Written:
        line, state = self._line, self._line.state
        self._number += 1
        return Written(
            1, line.epoch, self._number, state.checkpoint, state.position(), page, frames, first_seq, reset_at
        )
