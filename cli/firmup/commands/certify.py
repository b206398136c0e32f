import asyncio
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from firmup.certify import run
from firmup.certify.stage import Stage, Terms
from firmup_domain.config import Address
from firmup_domain.errors import UserError
from firmup_domain.prices import parse_price


def command(
    comp_id: Annotated[str, typer.Argument(help="The client's SenderCompID.")] = "ALPHA1",
    listen: Annotated[str, typer.Option(help="Where the client connects.")] = "127.0.0.1:9878",
    venue: Annotated[str, typer.Option(help="The client's TargetCompID.")] = "FIRMUP",
    symbol: Annotated[str, typer.Option(help="The one symbol that trades.")] = "RY",
    price: Annotated[str, typer.Option(help="Its midpoint.")] = "150.25",
    patience: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for each move of the client.")] = 120,
    report: Annotated[Path, typer.Option(help="The file to write.")] = Path("certification.txt"),
) -> None:
    """Take your own FIX client through the conditional workflow, and write a pass/fail report. Needs no servers."""
    try:
        address, midpoint = Address.parse(listen), parse_price(price)
        if midpoint < parse_price("0.02"):
            raise ValueError("--price must be 0.02 or more")
        stage = Stage(Terms(comp_id, venue, symbol, midpoint, patience), typer.echo)
    except ValidationError as error:
        raise UserError(f"{error.errors()[0]['input']!r} cannot be used as a CompID or a symbol") from None
    except ValueError as error:
        raise UserError(str(error)) from None
    _write(report, "", "a")  # now, and not after the client's work is done
    results = asyncio.run(run.certify(stage, address, typer.echo))
    _write(report, run.report(stage, results), "w")
    typer.echo(f"The report is in {report}.\n{run.verdict(results)}")
    if any(result.fault for result in results):
        raise typer.Exit(1)


def _write(path: Path, text: str, mode: str) -> None:
    try:
        with path.open(mode, encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise UserError(f"cannot write the report {path}: {error.strerror}") from None
