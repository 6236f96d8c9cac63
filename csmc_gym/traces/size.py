"""The limit on the memory of traces, whether they are recorded or loaded."""

MAX_BYTES = 10**9
# Format 1 limited only the periods, and what was stored under it must still open.
MAX_BYTES_OF_VERSION_1 = 4 * 10**9


def check_size(size: float, what: str, cure: str, version: int | None = None) -> None:
    """`size` is the bytes that the signals of `what` would take."""
    limit = MAX_BYTES_OF_VERSION_1 if version == 1 else MAX_BYTES
    if size > limit:
        raise ValueError(f"{what} would take {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB; {cure}")
