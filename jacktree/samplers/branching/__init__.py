"""The sampler that follows a guide, and splits or kills paths to level their weights."""

from ._sampler import Branching
from ._solved import Solved, solved_job

__all__ = ["Branching", "Solved", "solved_job"]
