"""`firmup up`: the whole venue on this machine."""

import time
from pathlib import Path
from typing import Annotated

import typer

from firmup.stack import Stack
from firmup.stack.folder import default_data_dir
from firmup.stack.settings import parse_scale
from firmup.stack.terminal import addresses, say, until_signalled


def command(
    config: Annotated[
        Path | None, typer.Option(help="The configuration file.", show_default="the last one, or a starter")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The venue's folder.", show_default="FIRMUP_DATA, or ./firmup-data")
    ] = None,
    kafka: Annotated[str | None, typer.Option(help="Use this Kafka: HOST:PORT, comma-separated.")] = None,
    redis: Annotated[str | None, typer.Option(help="Use this Redis: HOST:PORT or a redis:// URL.")] = None,
    scale: Annotated[list[str] | None, typer.Option(metavar="NAME=N", help="Replicas of a service.")] = None,
) -> None:
    """Run Kafka, Redis and every service until Ctrl-C. The same folder resumes the same venue."""
    began = time.monotonic()
    stack = Stack(config, data or default_data_dir(), kafka=kafka, redis=redis, scale=parse_scale(scale or []), say=say)
    with until_signalled(), stack:
        say(f"Ready in {time.monotonic() - began:.1f} s. Ctrl-C stops it.\n{addresses(stack)}")
        while True:
            time.sleep(3600)
    say("Stopped.")
