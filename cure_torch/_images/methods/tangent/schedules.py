"""How much work the tangent method does at each quality.

The figures were chosen on photographs, whose known values are normalised to a range of 1.
"""

from typing import NamedTuple

# The scale falls with this power of the progress, which leaves the large scales early, since they
# gain little.
_HASTE = 0.8


class Schedule(NamedTuple):
    """What the rounds do on one kind of mask.

    rounds: How many solves there are.
    rounds_per_search: How many of them work on the same groups.
    steps: The solver's steps in a round.
    patch: The side of a patch over narrow gaps.
    context: The margin with which patches are compared.
    stride: The step between the patches that get a group.
    group: The patches in a group.
    radius: How far they are sought.
    scales: The scale s of the first round, and that of the last.
    momentum: The share of its last change by which each round overshoots.
    """

    rounds: int
    rounds_per_search: int
    steps: int
    patch: int
    context: int
    stride: int
    group: int
    radius: int
    scales: tuple[float, float]
    momentum: float

    @property
    def searches(self) -> int:
        return -(-self.rounds // self.rounds_per_search)

    def scale(self, number: int) -> float:
        """Return the scale of a round."""
        first, last = self.scales
        return float(first * (last / first) ** ((number / (self.rounds - 1)) ** _HASTE))


class TangentPreset(NamedTuple):
    """A schedule for each kind of mask.

    mostly_missing: Known pixels lie scattered among the missing ones.
    scattered: Gaps lie all over the image, but a third or more of it is known.
    sparse: The gaps are specks, strokes and holes.
    """

    mostly_missing: Schedule
    scattered: Schedule
    sparse: Schedule


_MOSTLY_MISSING = Schedule(
    rounds=20,
    rounds_per_search=2,
    steps=2,
    patch=7,
    context=1,
    stride=7,
    group=32,
    radius=23,
    scales=(0.2, 0.007),
    momentum=0.75,
)
# The smooth start is near the truth already, so small scales serve, and each round gains most
# from new groups.
_SCATTERED = _MOSTLY_MISSING._replace(
    rounds=14, rounds_per_search=1, scales=(0.05, 0.004), momentum=0.7
)
# Values must travel across a stroke, so there are more steps. A wide context of known pixels
# says what lies beneath it, and with that the scales can be smaller.
_SPARSE = _SCATTERED._replace(
    rounds=16,
    rounds_per_search=2,
    steps=6,
    patch=8,
    context=3,
    stride=8,
    radius=15,
    scales=(0.05, 0.003),
)

PRESETS = {
    "fast": TangentPreset(
        _MOSTLY_MISSING._replace(
            rounds=10, steps=3, group=24, radius=15, scales=(0.08, 0.006), momentum=0.7
        ),
        _SCATTERED._replace(rounds=7, steps=3, group=24, radius=15, scales=(0.04, 0.004)),
        _SPARSE._replace(rounds=10, group=24),
    ),
    "balanced": TangentPreset(_MOSTLY_MISSING, _SCATTERED, _SPARSE),
    "best": TangentPreset(
        _MOSTLY_MISSING._replace(rounds=48, steps=3, stride=6, group=40, radius=31, momentum=0.6),
        _SCATTERED._replace(rounds=28, steps=3, stride=6, group=40, radius=31, momentum=0.6),
        _SPARSE._replace(rounds=32, stride=6, group=40, radius=31, momentum=0.6),
    ),
}
