"""One robot's filter, its message and the wire format."""

from ._copies import (
    Mark as Mark,
    copy_mark as copy_mark,
    decode,
    encode,
    encode_copy as encode_copy,
)
from ._heading import (
    HeadingCorrection as HeadingCorrection,
    heading_correction as heading_correction,
    with_curvature as with_curvature,
)
from ._innovation import Innovation as Innovation
from ._labels import identify as identify, robot_label as robot_label
from ._locate import locate as locate
from ._message import (
    Message,
    Sighting as Sighting,
    claims as claims,
    label_readings as label_readings,
)
from ._note import (
    Note as Note,
    as_sighted as as_sighted,
    note_of as note_of,
    with_note as with_note,
)
from ._observations import (
    Measurement as Measurement,
    Observation as Observation,
    counted_again as counted_again,
    measurement as measurement,
    observe as observe,
    passes_gate as passes_gate,
)
from ._options import (
    MAX_HORIZON as MAX_HORIZON,
    METHODS as METHODS,
    REMEDIES as REMEDIES,
    FilterOptions,
)
from ._pending import annotate as annotate, withhold as withhold, without as without
from ._pose_bound import pose_bound as pose_bound, state_bound as state_bound
from ._relative import NeighborPose
from ._robot import MAX_NAME_BYTES as MAX_NAME_BYTES, RobotFilter
from ._stack import stack as stack
from ._update import Gain as Gain, TickInput as TickInput, Update
from ._wire import MAX_BYTES as MAX_BYTES

# The public names. The others above are for the rest of this package.
__all__ = ["FilterOptions", "Message", "NeighborPose", "RobotFilter", "Update", "decode", "encode"]
