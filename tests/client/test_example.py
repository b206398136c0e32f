import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "firm_up.py"


def test_two_runs_of_the_example_trade_with_each_other(venue):
    symbol, port = venue.add_symbol(), str(venue.config.listen.fix.port)
    venue.quote(symbol, "10.00", "10.01")
    commands = [[sys.executable, EXAMPLE, venue.session().comp_id, side, symbol, port] for side in ("buy", "sell")]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
    try:
        assert [run.communicate(timeout=60)[0] for run in runs] == [f"fill 10000 {symbol} at 10.005\n"] * 2
    finally:
        for run in runs:
            run.kill()
