"""Work on many problems in blocks that fit the cache."""

# Arrays of this many numbers keep a weighted fit inside the processor's cache.
BLOCK = 65_536


def block_width(studies: int) -> int:
    """Return how many outcomes to work on at a time."""
    return max(1, BLOCK // studies)


def blocks(total: int, width: int) -> list[slice]:
    """Cut ``range(total)`` into slices of at most `width`."""
    return [slice(start, min(start + width, total)) for start in range(0, total, width)]
