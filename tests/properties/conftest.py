"""The properties are seeded and quick. For a long search, set CURE_EXAMPLES to a larger number."""

import os

from hypothesis import HealthCheck, Phase, settings

EXAMPLES = os.environ.get("CURE_EXAMPLES")

settings.register_profile(
    "cure",
    max_examples=int(EXAMPLES or 20),
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # The examples are small already, and shrinking one takes minutes.
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("cure")
