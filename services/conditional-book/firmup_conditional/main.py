"""The process around the book."""

from firmup_domain.topics import REPORTING
from firmup_runtime.host import Host
from firmup_runtime.service import Service

from .book import ConditionalBook


async def serve(service: Service) -> None:
    await Host(service, ConditionalBook, unhurried={REPORTING}).serve()
