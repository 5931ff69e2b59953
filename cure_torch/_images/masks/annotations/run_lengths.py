"""COCO's run lengths, which go down the columns and start with a run of zeros.

pycocotools would decode them, but it trusts them, and a damaged string must only give an error.
"""

import numpy as np

from cure_torch._core.volume import Flags

# A number is written five bits to a letter, lowest first. From the fourth on, it is the
# difference from the one two before.
_FIRST_LETTER, _BITS, _SIGN, _MORE = 48, 5, 0x10, 0x20


def compress(counts: list[int]) -> bytes:
    letters = bytearray()
    for index, count in enumerate(counts):
        number, more = count - (counts[index - 2] if index > 2 else 0), True
        while more:
            number, low = divmod(number, 1 << _BITS)
            more = number != (-1 if low & _SIGN else 0)
            letters.append(_FIRST_LETTER + low + _MORE * more)
    return bytes(letters)


def encode(flags: Flags) -> bytes:
    line = flags.ravel("F")
    changes = np.flatnonzero(np.diff(line, prepend=False))
    return compress(np.diff([0, *changes, line.size]).tolist())


def decode(letters: bytes, shape: tuple[int, int]) -> Flags:
    counts: list[int] = []
    number = shift = 0
    for code in (letter - _FIRST_LETTER for letter in letters):
        number, shift = number | (code % _MORE) << shift, shift + _BITS
        if not code & _MORE:
            number -= (1 << shift) if code & _SIGN else 0
            counts.append(number + (counts[-2] if len(counts) > 2 else 0))
            number = shift = 0
    if shift or min(counts, default=-1) < 0 or sum(counts) != shape[0] * shape[1]:
        raise ValueError(f"its run lengths do not make {shape[1]} x {shape[0]} pixels")
    return (np.arange(len(counts)) % 2 == 1).repeat(counts).reshape(shape, order="F")
