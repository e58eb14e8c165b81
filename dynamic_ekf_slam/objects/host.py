"""All that the tracker needs of the filter that estimates the robot and its map."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from ..maths.geometry import Array
from ..state.gaussian import Gaussian


class Host(Protocol):
    @property
    def state(self) -> Gaussian:
        """The best hypothesis's. Objects that constrain the robot's pose join it."""

    @property
    def information(self) -> Array | None:
        """Hᵀ S⁻¹ H by the robot's pose, if this scan has corrected it."""

    @property
    def is_constrained(self) -> bool:
        """Whether this scan holds the pose so well that objects would add little."""

    @property
    def calibrates(self) -> bool: ...

    def reported_change(self, rows: Array) -> Array:
        """From the state's values of these rows to the reported ones."""

    def note_corrected(self) -> None:
        """Objects have updated the state."""

    def clone_pose(self) -> None:
        """Put the robot's pose into the cells `CLONE`, in every hypothesis."""

    def drop_clone(self) -> None: ...

    def map_standing(self, rows: Sequence[int]) -> Mapping[int, object]:
        """Make landmarks of these detections. Returns the names of all the scan's landmarks."""

    def unmap(self, name: str) -> None:
        """This landmark has set off."""
