"""`firmup sandbox`: a venue with a moving market and robot counterparties."""

import asyncio
import os
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from firmup.sandbox.folder import prepare, welcome
from firmup.sandbox.life import live
from firmup.stack import Stack
from firmup.stack.terminal import say, until_signalled
from firmup_domain.config.load import OVERRIDES

Port = Annotated[int | None, typer.Option(min=0, max=65_535, show_default="the usual port, or else a free one")]


def command(
    data: Annotated[Path | None, typer.Option(help="Keep the sandbox here.", show_default="a temporary folder")] = None,
    fix_port: Port = None,
    http_port: Port = None,
) -> None:
    """Start a venue with a moving market and robots, to try in the browser or with your own FIX engine."""
    for name in OVERRIDES:  # they may point at a real venue's servers
        os.environ.pop(name, None)
    with until_signalled(), ExitStack() as cleanup:
        folder = data.expanduser() if data else Path(cleanup.enter_context(tempfile.TemporaryDirectory("-sandbox")))
        config = prepare(folder, fix_port, http_port)
        say("Starting the sandbox...")
        venue = cleanup.enter_context(Stack(config, folder, say=say)).located
        asyncio.run(live(venue, lambda: say(welcome(venue))))
    say("Stopped.")
