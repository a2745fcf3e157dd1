"""What a track takes from a frame, whether or not the frame gave a fix."""

from dataclasses import dataclass, replace

from receiver.position.error_model import ErrorModel
from receiver.position.geometry import Geometry
from receiver.support.arrays import Integers, Real


@dataclass(frozen=True, slots=True)
class Ranging:
    geometry: Geometry  # its pseudoranges are on the receiver's own clock, and its sigmas are of clear paths
    lasting_m: Real  # the part of each sigma that stays from frame to frame: a mast's place and its RTD
    unstated_m: Real  # the sigma found for an arrival that states none, and zero for the others
    snrs_db: Real  # NaN where none is stated
    model: ErrorModel  # as the fixes have learnt it so far
    late_m: float  # the usual delay of a blocked path, as it was to begin with

    def only(self, chosen: Integers) -> "Ranging":
        return replace(
            self,
            geometry=self.geometry.only(chosen),
            lasting_m=self.lasting_m[chosen],
            unstated_m=self.unstated_m[chosen],
            snrs_db=self.snrs_db[chosen],
        )
