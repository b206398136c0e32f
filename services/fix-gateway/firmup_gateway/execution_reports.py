"""The bodies of the application messages that the venue sends."""

from collections.abc import Mapping

from firmup_domain.orders import Order, Report
from firmup_domain.oversight import News
from firmup_domain.prices import average_price, format_price
from firmup_fix.codec import format_time
from firmup_fix.outbound import text_field

SIDE_CODES = {"buy": "1", "sell": "2", "short": "5"}
CLASS_CODES = {"algo": "A", "manual": "M"}
_PEG_CODES = {"mid": "M", "near": "R", "far": "P"}
_TIME_IN_FORCE_CODES = {"day": "0", "ioc": "3", "good-till": "6"}
_ENDINGS = {"rejected": "8", "cancelled": "4", "invited": "4", "expired": "C"}
_REJECT_REASONS = (("unknown symbol", 1), ("the venue is closed", 2), ("duplicate", 6))


def terms_text(order: Order) -> str:
    """The order as it stands, echoed on every report. Never 7100, which would make a cancel look like an invitation."""
    text = f"55={order.symbol}\x0154={SIDE_CODES[order.side]}\x0138={order.qty}\x01"
    if order.limit:
        text += f"40={'P' if order.peg else '2'}\x0144={format_price(order.limit)}\x01"
    else:
        text += "40=P\x01" if order.peg else "40=1\x01"
    text += f"59={_TIME_IN_FORCE_CODES[order.time_in_force]}\x01{order.tags}"
    if order.broker:
        text += f"6774={order.broker}\x01"
    if order.conditional:
        text += f"7099={CLASS_CODES[order.conditional]}\x01"
    if order.peg or order.all_or_none:
        text += f"18={_PEG_CODES.get(order.peg, '')}{' G' if order.all_or_none else ''}\x01".replace("= ", "=")
    if order.offset:
        text += f"211={format_price(order.offset)}\x01"
    if order.expire_ns:
        text += f"126={format_time(order.expire_ns)}\x01"
    if order.expire_date:
        text += f"432={order.expire_date.replace('-', '')}\x01"
    if order.min_qty:
        text += f"110={order.min_qty}\x01"
    if order.cross:
        text += f"100={order.cross.upper()}\x01"
    if order.opt_in:
        text += "7098=B\x01"
    if order.sweep:
        text += "7101=Y\x01"
    if order.self_trade_key:
        text += f"7714={order.self_trade_key}\x01"
    return text


def order_status(report: Report) -> str:
    """OrdStatus (39)."""
    if report.open_qty:
        return "1" if report.filled_qty else "0"
    return _ENDINGS.get(report.kind) or (
        "2" if report.kind == "filled" or report.filled_qty >= report.order.qty else "4"
    )


def _totals(open_qty: int, filled_qty: int, filled_value: int) -> str:
    average = format_price(average_price(filled_value, filled_qty)) if filled_qty else "0"
    return f"151={open_qty}\x0114={filled_qty}\x016={average}\x01"


def execution_report(report: Report, status: str, fix42: bool) -> str:
    order, kind, fill = report.order, report.kind, report.fill
    trans_type, detail = "0", ""
    if fill is None:
        exec_type = "0" if kind == "accepted" else "5" if kind == "replaced" else status
        if kind == "replaced" and fix42 and status == "0":
            status = "5"
        elif kind == "rejected":
            detail = _reject_reason(report.text)
        if report.orig_cl_ord_id:
            detail += f"41={report.orig_cl_ord_id}\x01"
    else:
        qty, price = (fill.qty, fill.price) if fill.qty else (fill.previous_qty, fill.previous_price)
        detail = f"32={qty}\x0131={format_price(price)}\x01375={fill.contra_broker}\x01880={fill.trade_id}\x01"
        exec_type = status if fix42 else "F"
        if kind != "filled":
            trans_type = "2" if kind == "corrected" else "1"
            # FIX 4.2 tells a correction by 20 alone, and repeats the kind of execution that it changes.
            exec_type = ("2" if status == "2" else "1") if fix42 else "G" if kind == "corrected" else "H"
            detail += f"19={fill.previous_exec_id}\x01"
        elif fill.indicative:
            detail += "7103=Y\x01"
    if report.text:
        detail += text_field(report.text)
    if fix42:
        detail += f"20={trans_type}\x01"
    return (
        f"37={order.order_id}\x0111={report.request_id or order.cl_ord_id}\x0117={report.exec_id}\x01"
        f"150={exec_type}\x0139={status}\x01{terms_text(order)}"
        f"{_totals(report.open_qty, report.filled_qty, report.filled_value)}"
        f"60={format_time(report.time_ns)}\x01{detail}"
    )


def invitation_fields(invitation_id: str, deadline_ns: int | None) -> str:
    return f"7100={invitation_id}\x01" + (f"126={format_time(deadline_ns)}\x01" if deadline_ns else "")


def drop_copy(report: Report, fix42: bool, regulator: bool) -> str:
    body = execution_report(report, order_status(report), fix42) + f"7104={report.order.session}\x01"
    invitation_id = report.invitation.invitation_id if report.invitation else report.order.invitation_id
    if report.invitation or (invitation_id and report.kind != "cancelled"):
        body += f"7100={invitation_id}\x01"
    return f"{body}7105={report.kind}\x01" if regulator else body


def _reject_reason(text: str) -> str:
    return f"103={next((code for start, code in _REJECT_REASONS if text.startswith(start)), 0)}\x01"


def _echo(fields: Mapping[int, str], *tags: int) -> str:
    return "".join(f"{tag}={fields[tag]}\x01" for tag in tags if fields.get(tag))


def order_reject(fields: Mapping[int, str], order_id: str, text: str, fix42: bool, now_ns: int) -> str:
    """For an order that no book has seen."""
    conditional = _echo(fields, 7099) if fields.get(7099) in ("A", "M", "Y") else ""
    return (
        f"37={order_id}\x0117={order_id}-0\x01150=8\x0139=8\x01{_echo(fields, 11, 55, 54, 38)}{conditional}"
        f"{_totals(0, 0, 0)}60={format_time(now_ns)}\x01{_reject_reason(text)}{text_field(text)}"
    ) + ("20=0\x01" if fix42 else "")


def status_report(
    order_id: str, cl_ord_id: str, terms: str, status: str, totals: tuple[int, int, int], fix42: bool
) -> str:
    kind = f"20=3\x01150={status}" if fix42 else "150=I"
    named = f"11={cl_ord_id}\x01" if cl_ord_id else ""
    return f"37={order_id}\x01{named}17=0\x01{kind}\x0139={status}\x01{terms}{_totals(*totals)}"


def status_request_id(request_id: str, fix42: bool) -> str:
    return f"790={request_id}\x01" if request_id and not fix42 else ""


def unknown_status(fields: Mapping[int, str], fix42: bool) -> str:
    terms = f"55={fields.get(55, '[N/A]')}\x0154={fields.get(54, '7')}\x01103=5\x0158=unknown order\x01"
    return status_report("NONE", fields.get(11, ""), terms, "8", (0, 0, 0), fix42)


def cancel_reject(order_id: str, cl_ord_id: str, orig: str, status: str, replace: bool, reason: int, text: str) -> str:
    """`reason` is CxlRejReason: 0 too late, 1 unknown order, 2 the venue's rules."""
    return (
        f"37={order_id}\x0111={cl_ord_id}\x0141={orig}\x0139={status}\x01434={2 if replace else 1}\x01"
        f"102={reason}\x01{text_field(text)}"
    )


def mass_cancel_report(fields: Mapping[int, str], request_id: str, count: int, refusal: str) -> str:
    outcome = f"531=0\x01532=99\x01{text_field(refusal)}" if refusal else f"531={fields[530]}\x01533={count}\x01"
    return f"37={request_id}\x01{_echo(fields, 11, 530, 55, 54)}{outcome}"


def business_reject(seq: int, msg_type: str, reason: int, text: str, reference: str | None = None) -> str:
    named = f"379={reference}\x01" if reference else ""
    return f"45={seq}\x01372={msg_type}\x01{named}380={reason}\x01{text_field(text)}"


def news(item: News) -> str:
    lines = [line for line in item.text.splitlines() if line] or ["-"]
    headline = item.headline.replace("\x01", " ") or "-"
    return f"148={headline}\x0133={len(lines)}\x01{''.join(map(text_field, lines))}"
