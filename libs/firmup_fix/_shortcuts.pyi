# None always means that the input is not ordinary, and that the Python codec must deal with it.

class Template(str): ...  # whose `%` is quicker

def cut_frames(buffer: bytes, limit: int, /) -> tuple[list[bytes], int]: ...  # those at its start, and their size
def parse(
    frame: bytes, plain_tags: tuple[int | None, ...], /
) -> tuple[str, tuple[int, ...], list[str], dict[int, str], str, int] | None: ...
def encode_frame(begin_string: str, text: str, /) -> bytes | None: ...
def readable_lines(frames: list[bytes], prefix: str, /) -> str | None: ...
