"""Turns one session's application messages into steps."""

from collections.abc import Callable

import msgspec

from firmup_domain.config import Session
from firmup_domain.orders import Order, Report
from firmup_domain.requests import AskStatus, CancelOrder, MassCancel, NewOrder, ReplaceOrder, Verdict
from firmup_domain.risk import RiskCheck
from firmup_domain.topics import CONDITIONAL, FIRM
from firmup_domain.wire import opaque_id
from firmup_fix.codec import Message

from . import execution_reports as bodies
from .ledger import Closed, Ledger
from .order_entry import MAX_ID_LENGTH, SIDES, Fields, Malformed, read_order, read_replace, shares
from .steps import Step

_UNKNOWN_ID, _UNSUPPORTED_TYPE, _OTHER = 1, 3, 0
_LONG_ID = f"ClOrdID (11) has up to {MAX_ID_LENGTH} characters"


class Inbound:
    def __init__(self, settings: Session, ledger: Ledger, epoch: int, fix42: bool) -> None:
        self._settings = settings
        self._session = settings.comp_id
        self._ledger = ledger
        self._epoch = epoch
        self._fix42 = fix42
        self._readers: dict[str, Callable[[Message, Step], None]] = {
            "D": self._new_order,
            "F": self._change,
            "G": self._change,
            "H": self._status,
            "Q": self._decline,
            "q": self._mass_cancel,
        }
        if settings.role != "trading":
            self._readers = {}

    def read(self, message: Message, run: int, now_ns: int) -> Step:
        step = Step(message.seq, run, now_ns)
        fields = message.fields
        step.possible_repeat = fields.get(43) == "Y" or fields.get(97) == "Y"
        self._ledger.follow_day(now_ns)
        if reader := self._readers.get(message.msg_type):
            reader(message, step)
        elif message.msg_type != "j":  # rejecting a reject could go on for ever
            text = "Unsupported Message Type" if self._readers else "a drop-copy session takes no orders"
            step.reply = "j", bodies.business_reject(message.seq, message.msg_type, _UNSUPPORTED_TYPE, text)
        return step

    def _identity(self, step: Step) -> tuple[str, int, int, int, int, str]:
        return self._session, self._epoch, step.run, step.seq, step.received_ns, ""

    def _id(self, step: Step) -> str:
        """Made of the session's own numbers alone, so a resend gets the same one from any gateway."""
        return opaque_id(f"{self._session} {step.run} {step.seq}")

    def _route(self, step: Step, order: Order) -> None:
        step.topic, step.symbol = CONDITIONAL if order.conditional else FIRM, order.symbol

    def _use(self, step: Step, cl_ord_id: str, order_id: str) -> None:
        if len(cl_ord_id) <= MAX_ID_LENGTH:
            self._ledger.ids[cl_ord_id] = order_id
            step.used_id = cl_ord_id, order_id

    def _new_order(self, message: Message, step: Step) -> None:
        fields, ledger = message.fields, self._ledger
        order_id = self._id(step)
        if fields[11] in ledger.ids:
            if not step.possible_repeat:
                self._reject(step, fields, order_id, "duplicate ClOrdID: it has been used today")
            return
        self._use(step, fields[11], order_id)
        try:
            order = read_order(fields, self._settings, order_id)
        except Malformed as error:
            self._reject(step, fields, order_id, str(error))
            if step.used_id:
                terms = f"55={fields[55][:MAX_ID_LENGTH]}\x0154={fields[54]}\x01"
                ledger.closed_unseen(order_id, Closed(fields[11], terms, "8"))
            return
        step.request = request = NewOrder(*self._identity(step), order)
        self._route(step, order)
        if order.invitation_id:
            step.invitation_id = order.invitation_id
            if not order.broker and (window := ledger.windows.get(order.invitation_id)):
                order.broker = window.broker
        else:
            step.rate_limited = True
            if len(ledger.open) >= self._settings.max_open_orders:
                request.refusal = f"too many open orders: this session's limit is {self._settings.max_open_orders:,}"
        step.risk = RiskCheck(order, self._settings.sponsors, None)
        ledger.open[order_id] = Report("accepted", order, step.received_ns, "", order.qty, 0, 0)

    def _reject(self, step: Step, fields: Fields, order_id: str, text: str) -> None:
        step.reply = "8", bodies.order_reject(fields, order_id, text, self._fix42, step.received_ns)

    def _change(self, message: Message, step: Step) -> None:
        fields, ledger = message.fields, self._ledger
        replace, cl_ord_id, orig = message.msg_type == "G", fields[11], fields[41]
        order_id = ledger.ids.get(orig, "")
        last = ledger.open.get(order_id)
        refusal = ""
        if cl_ord_id in ledger.ids:
            if step.possible_repeat:
                return
            refusal = "duplicate ClOrdID: it has been used today"
        elif len(cl_ord_id) > MAX_ID_LENGTH:
            if last:  # answered here, so that neither a book nor the ledger has to hold it
                names = (order_id, cl_ord_id, orig, bodies.order_status(last))
                step.reply = "9", bodies.cancel_reject(*names, replace, 2, _LONG_ID)
                return
        else:
            self._use(step, cl_ord_id, order_id)
        if last is None:
            closed = ledger.find_closed(order_id)
            if closed and len(cl_ord_id) <= MAX_ID_LENGTH:
                self._too_late(step, closed, order_id, fields, replace)
                return
            late = f"too late to {'replace' if replace else 'cancel'}: the order is no longer open"
            status, reason, text = (closed.status, 0, late) if closed else ("8", 1, "unknown order")
            step.reply = "9", bodies.cancel_reject(order_id or "NONE", cl_ord_id, orig, status, replace, reason, text)
            return
        order = last.order
        if replace:
            try:
                order = read_replace(fields, self._settings, order)
            except Malformed as error:
                order, refusal = msgspec.structs.replace(order, cl_ord_id=cl_ord_id), refusal or str(error)
            step.request = ReplaceOrder(*self._identity(step), order, orig)
            if not refusal:
                step.risk = RiskCheck(order, self._settings.sponsors, last)
        else:
            if fields.get(55, order.symbol) != order.symbol or _other_side(fields, order):
                refusal = refusal or "the symbol or side is not the order's"
            step.request = CancelOrder(*self._identity(step), order_id, cl_ord_id, orig)
        step.request.refusal = refusal
        self._route(step, order)

    def _too_late(self, step: Step, closed: Closed, order_id: str, fields: Fields, replace: bool) -> None:
        """The book says so. After a crash the order may look open again, and a resend must take the same way."""
        step.symbol = closed.terms.removeprefix("55=").partition("\x01")[0]
        step.topic = CONDITIONAL if "\x017099=" in closed.terms else FIRM
        if replace:
            order = Order(order_id, self._session, fields[11], step.symbol, "buy", 0, "")
            step.request = ReplaceOrder(*self._identity(step), order, fields[41])
        else:
            step.request = CancelOrder(*self._identity(step), order_id, fields[11], fields[41])

    def _status(self, message: Message, step: Step) -> None:
        fields, ledger = message.fields, self._ledger
        order_id = ledger.ids.get(fields[11], "") if 11 in fields else fields.get(37, "")
        if last := ledger.open.get(order_id):
            step.request = AskStatus(*self._identity(step), order_id, fields.get(790, "")[:MAX_ID_LENGTH])
            self._route(step, last.order)
        else:
            body = ledger.status_report(order_id, self._fix42) or bodies.unknown_status(fields, self._fix42)
            step.reply = "8", body + bodies.status_request_id(fields.get(790, ""), self._fix42)

    def _decline(self, message: Message, step: Step) -> None:
        fields = message.fields
        window = self._ledger.windows.get(fields.get(7100, ""))
        reason = _OTHER
        try:
            if window is None:
                reason = _UNKNOWN_ID
                raise Malformed("unknown invitation (7100): this session has had no such invitation today")
            if fields.get(55, window.symbol) != window.symbol or (54 in fields and (fields[54] == "1") != window.buy):
                raise Malformed("the invitation is for another symbol or side")
            elsewhere = shares(fields.get(7102, "0"), "shares traded elsewhere (7102)")
        except Malformed as error:
            step.reply = "j", bodies.business_reject(message.seq, "Q", reason, str(error), fields.get(17))
            return
        step.invitation_id, step.symbol = window.invitation_id, window.symbol
        step.verdict = Verdict(window.invitation_id, "declined", step.received_ns - window.opened_ns, 0, elsewhere)

    def _mass_cancel(self, message: Message, step: Step) -> None:
        fields, ledger = message.fields, self._ledger
        refusal, count = "", 0
        if fields[11] in ledger.ids:
            if step.possible_repeat:
                return
            refusal = "duplicate ClOrdID: it has been used today"
        elif len(fields[11]) > MAX_ID_LENGTH:
            refusal = _LONG_ID
        elif len(fields.get(55, "")) > MAX_ID_LENGTH:
            refusal = "unknown symbol"
        elif fields[530] not in ("1", "7") or (fields[530] == "1" and 55 not in fields):
            refusal = "MassCancelRequestType (530) must be 7 (all), or 1 with a Symbol (55)"
        elif 54 in fields and fields[54] not in SIDES:
            refusal = "Side (54) must be 1, 2 or 5"
        else:
            self._use(step, fields[11], "")
            symbol = fields[55] if fields[530] == "1" else ""
            step.request = request = MassCancel(*self._identity(step), symbol, SIDES.get(fields.get(54, "")))
            count = sum(request.covers(report.order) for report in ledger.open.values())
        step.reply = "r", bodies.mass_cancel_report(fields, self._id(step), count, refusal)


def _other_side(fields: Fields, order: Order) -> bool:
    return 54 in fields and (fields[54] == "1") != (order.side == "buy")
