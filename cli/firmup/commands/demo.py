import asyncio
import tempfile
from pathlib import Path

import typer
from rich.console import Console

from firmup.demo import CONFIG, tell_story
from firmup.stack import Stack, with_free_ports
from firmup.stack.terminal import until_signalled


def command() -> None:
    """Start a real venue, trade a short story over FIX, and read the trade back from Kafka."""
    console = Console(highlight=False, markup=False, soft_wrap=True)
    told = False
    with tempfile.TemporaryDirectory(prefix="firmup-demo-") as folder, until_signalled():
        config = Path(folder) / "firmup.toml"
        config.write_text(with_free_ports(CONFIG))
        console.print("Starting Kafka, Redis and the seven services...", style="dim")
        with Stack(config, Path(folder) / "data") as stack:
            asyncio.run(tell_story(stack.located, console))
            told = True
            console.print("\nStopping...", style="dim")
    if not told:
        raise typer.Exit(130)
    console.print("\nTo firm up against robots in your browser, or to point your own FIX engine at the venue:")
    console.print(f"  {_how_to_run()} sandbox", style="bold")


def _how_to_run() -> str:
    local = Path(".venv/bin/firmup")
    return str(local) if local.exists() else "firmup"
