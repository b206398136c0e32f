"""Fuzzes the parser and the session layer, with the compiled shortcuts and without. Needs the `fuzz` extra.

Run from the repository's root: python -m tests.fix.fuzz -max_total_time=60
"""

import sys

import atheris

with atheris.instrument_imports(include=["firmup_fix"]):
    from firmup_fix import _compiled as compiled
    from firmup_fix.codec import encode_frame
    from tests.fix.invariants import check_frame, check_session, check_stream

BUILT = compiled.IN_USE


def fuzz_one(data):
    compiled.IN_USE = BUILT and len(data) % 2 == 0
    mode, rest = data[:1], data[1:]
    if mode < b"\x40":
        check_stream(rest)
        check_stream(b"8=FIX.4.4\x019=" + rest)
    elif mode < b"\x80":
        # Chance rarely finds a right length and checksum, so supply them.
        for start in ("35=", "35=D\x0134=2\x01"):
            check_frame(encode_frame("FIX.4.4", f"{start}{rest.decode('latin-1')}\x01"))
    else:
        check_session(rest)


if __name__ == "__main__":
    atheris.Setup([*sys.argv, "-max_len=400"], fuzz_one)
    atheris.Fuzz()
