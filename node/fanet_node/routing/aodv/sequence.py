"""Sequence numbers, which wrap around at 32 bits (6.1)."""

MODULUS = 1 << 32


def following(seq: int) -> int:
    return (seq + 1) % MODULUS


def is_newer(seq: int, than: int) -> bool:
    """Whether the difference is positive as a signed 32-bit number."""
    return 0 < (seq - than) % MODULUS < MODULUS // 2


def newest(seq: int | None, other: int | None) -> int | None:
    """The newer of two numbers, of which either may be unknown."""
    if seq is None or (other is not None and is_newer(other, seq)):
        return other
    return seq
