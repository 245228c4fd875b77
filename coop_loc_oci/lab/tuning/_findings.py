"""What a calibration has found, and how that goes into a fleet file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...settings import FAR_BIAS, out_of_range, systematic
from ._document import Document
from ._fit import WIDTHS, Fitted, Key, settled

# Another day differs from this one, so the robot starts less sure than the fit is.
_WIDENED, _KEPT = 2.0, 0.2


@dataclass
class Findings:
    """Systematic errors, and noise parameters with a note on each, by robot and name."""

    errors: dict[Key, Fitted] = field(default_factory=dict)
    noise: dict[Key, tuple[float | Sequence[float], str]] = field(default_factory=dict)

    def add(self, errors: Mapping[Key, Fitted]) -> None:
        """Take fitted errors. One that no sensor could have is taken as not determined."""
        for key, one in errors.items():
            absurd = out_of_range(key[1], (one.value,))
            self.errors[key] = one._replace(value=one.prior, std=one.prior_std) if absurd else one

    def write(self, document: Document) -> None:
        """Set the parameters."""
        for (robot, name), one in self.errors.items():
            note = f"{systematic(name).meaning}: fitted to ±{one.std:.2g}"
            if name in WIDTHS:
                if one.significant:
                    document.set(robot, f"calibration.{name}", [one.value], note)
            elif one.determined or name.startswith(("range_", FAR_BIAS)):
                # A link's bias is a sum, which the data may know though they know neither part.
                std = min(max(_WIDENED * one.std, _KEPT * one.prior_std), one.prior_std)
                note += "" if one.determined else ", so not determined by itself"
                document.set(robot, f"calibration.{name}", [one.value, std], note)
        for (robot, name), (value, note) in self.noise.items():
            document.set(robot, name, value, note)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The errors, for JSON and tables."""
        for (robot, name), one in sorted(self.errors.items()):
            row = {"robot": robot, "name": name, "value": one.value, "std": one.std}
            yield row | {"determined": one.determined, "used": settled(name, one) == one.value}
