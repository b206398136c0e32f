"""A small async client for subscribers. `requests` and `events` are pure; `client` adds the socket."""

from firmup_client.client import Client, Disconnected
from firmup_client.events import CancelReject, Event, Invitation, MassCancelReport, News, Reject, Report

__all__ = [
    "CancelReject",
    "Client",
    "Disconnected",
    "Event",
    "Invitation",
    "MassCancelReport",
    "News",
    "Reject",
    "Report",
]
