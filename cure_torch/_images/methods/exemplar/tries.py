"""The random numbers of a search."""

from itertools import cycle

import torch

from cure_kernels.patch_match.terms import Tries

# Successive passes of PatchMatch try the offsets of anchors that lie this far away.
_JUMPS = (8, 4, 2)
# The size of the table of random numbers. It is prime, so that its cycle matches no grid.
_DRAWS = 8191


class RandomTries:
    """Gives each pass of PatchMatch the next jump and new random tries."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self.generator = torch.Generator().manual_seed(seed % 2**63)
        draws = torch.randint(2**16, (_DRAWS, 2), generator=self.generator, device="cpu")
        self._draws = draws.int().to(device)
        self._first_draws = cycle((draws[:64, 0] % _DRAWS).tolist())
        self._jumps = cycle(_JUMPS)

    def __call__(self, reach: int) -> Tries:
        """Return the tries of the next pass, which reach up to so many pixels."""
        return Tries(next(self._jumps), reach, self._draws, next(self._first_draws))
