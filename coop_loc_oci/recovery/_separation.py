"""Solution separation: an integrity monitor that knows no kind of fault.

If one source is wrong, in whatever way, the solution that does without it is right. So the estimate
is compared with each such solution, and the published covariance covers every gap that is too large
for chance. A solution is passed over only if its own sources have contradicted each other.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._linalg import Array
from ..calibration import Fault
from ..models import Layout
from ._consistency import ALL_NEIGHBOURS, IDLE, LATELY, Consistency
from ._decision import Checkpoint
from ._innovation import ANY_ANGLE, Shift, chi_square_limit, envelope
from ._residuals import Evidence
from ._solutions import ALL, COUNT, FREE, LOOSE, NEIGHBOURS_ONLY, TURNS, Mask, Solutions

# The chance at which a gap counts. A false alarm costs as much as the solution is vaguer than the
# estimate, so the chance is `_COST` over that ratio, within these limits. Once the sources have
# contradicted each other, nearly any gap counts.
_COST, _CHANCES, _CHANCE_IN_ALARM = 0.02, (1e-4, 1e-2), 0.3
_SHARED = 0.7  # of the estimate's error is also in a solution that uses some of the same readings
_ALONG, _ACROSS = (
    1.5,
    0.3,
)  # the variance that covers a gap, over its square: along it, and all round
_WIDEST_TURN = math.pi / 2.0  # a gap that covers every heading
_LASTS, _FADES = 2.0, 3.0  # a gap that has lasted for so many seconds fades over so many
_CONSISTENT = 20.0  # seconds without a contradiction, after which a solution speaks against others
_FAR = 0.5, 0.1  # metres and radians, beyond which readings are linearized at each solution
_SEEN = 0.3  # the share of a reading's noise from which a few seconds of readings show an error


class Separated(NamedTuple):
    """What solution separation has found.

    Attributes:
        covered: A bound on the error that holds whichever source is wrong.
        shift: The largest gap that it covers.
        explanations: Each is a set of sources whose fault alone would explain the disagreement.
            There are none while the sources agree.
        excluded: The neighbours that disagree with the robot's own sensors, which agree.
        other_maps: Those of them that consistently give another pose, and how far (m) off that is.
        restart: The solution without the excluded neighbours, if they have drawn the estimate off.
        ambiguous: The learned faults that could as well be another source's, with those sources.
    """

    covered: Array
    shift: Shift = Shift()
    explanations: Sequence[frozenset[str]] = ()
    excluded: frozenset[str] = frozenset()
    other_maps: Mapping[str, float] = MappingProxyType({})
    restart: Checkpoint | None = None
    ambiguous: Mapping[Fault, frozenset[str]] = MappingProxyType({})


class Separation:
    """Test the filter against the solutions that each leave a source out. Times are in seconds.

    They all start from this pose and bound. ``fading`` is the inflation left of earlier gaps.
    """

    def __init__(self, layout: Layout, pose: Array, bound: Array, fading: Array) -> None:
        self._layout, self._solutions, self.fading = layout, Solutions(layout, pose, bound), fading
        self.tests = Consistency(self._solutions)
        self._agreed = np.full(COUNT, -math.inf)  # when each solution last agreed with the estimate
        self._gap_at_failure = np.full(COUNT, -math.inf)
        self._calm = -math.inf  # when the sources last agreed
        self._far = False
        self._excluded: frozenset[str] = frozenset()

    def test(self, evidence: Evidence) -> Separated:
        """Take a tick."""
        now, seconds, pose, bound = evidence[:4]
        self._solutions.predict(seconds, evidence.motion, evidence.other_motion)
        self.tests.fuse(now, pose, evidence.residuals, far=self._far)
        gaps = self._solutions.relax(seconds, pose, bound)
        self.fading, self._far = self.fading * math.exp(-seconds / _FADES), False
        alarmed = bool(self.tests.failed[ALL] > now - LATELY)
        self._calm = self._calm if alarmed else now
        live, tested = self.tests.live(now), self.tests.tested()
        squares, limits = self._chi_squares(gaps, bound, tested, alarmed=alarmed)
        apart = live & (squares > limits)  # enough to cover
        clear = live & (squares > chi_square_limit(self._layout.size, _CHANCES[0]))  # and to act on
        self._agreed[~apart] = now
        found = Separated(bound + self.fading)
        if apart.any() or any(s.failed.max() > now - IDLE for s in self.tests.streams.values()):
            plausible = self._plausible(now, live, tested, apart, np.linalg.norm(gaps, axis=1))
            self._excluded = frozenset(self._to_exclude(now, plausible, clear))
            plausible[NEIGHBOURS_ONLY] &= bool(self._excluded or clear[FREE])
            # Near its limit, the gap to dead reckoning is mostly odometry's own noise.
            beyond = (
                gaps * np.where(tested, 1.0, 1.0 - limits / np.maximum(squares, limits))[:, None]
            )
            if alarmed:
                self._cover_heading(bound, plausible & (apart | (np.arange(COUNT) != FREE)))
            found = self._cover(now, beyond, bound, plausible & apart)
            found = self._with_exclusions(found, gaps, bound, plausible & clear)
            if alarmed or self._excluded or (plausible & clear).any():
                explanations = self._explanations(now, plausible, evidence.motion.turner)
                found = found._replace(explanations=explanations)
            distances, turns = self._sizes(gaps[apart])
            self._far = bool((distances > _FAR[0]).any() or (turns > _FAR[1]).any())
        return self._with_ambiguity(found, evidence.pose_shifts)

    def _sizes(self, gaps: Array) -> tuple[Array, Array]:
        """The distance and the turn of each gap."""
        distances = np.linalg.norm(gaps[:, : self._layout.positions], axis=1)
        return distances, self._layout.yaw * abs(gaps[:, -1])

    def _chi_squares(
        self, gaps: Array, bound: Array, tested: Mask, *, alarmed: bool
    ) -> tuple[Array, Array]:
        """Each gap's chi-square, and the limit from which it is covered."""
        P, size = self._solutions.healthy, self._layout.size
        spreads = P + (1.0 - _SHARED * tested)[:, None, None] * bound
        squares = (gaps * np.linalg.solve(spreads, gaps[:, :, None])[:, :, 0]).sum(1)
        vaguer = (P * np.linalg.inv(bound)).sum((1, 2)) / size
        chances = _CHANCE_IN_ALARM if alarmed else np.clip(_COST / vaguer, *_CHANCES)
        return squares, chdtri(size, np.where(tested, chances, _CHANCES[0]))

    def _plausible(self, now: float, live: Mask, tested: Mask, apart: Mask, sizes: Array) -> Mask:
        """The solutions that may be right, given the ``sizes`` of their gaps.

        A source that jumps contradicts the others only for a moment. So if some solution has been
        consistent throughout, one that followed the jump stays refuted until its gap has doubled.
        """
        failed = self.tests.failed
        failing = failed > now - LATELY
        self._gap_at_failure = np.where(failed == now, sizes, self._gap_at_failure)
        self._gap_at_failure[~apart & ~failing] = -math.inf
        refuted = failing | (sizes <= 2.0 * self._gap_at_failure)
        consistent = live & ~refuted & (failed < now - _CONSISTENT) & self._solutions.informed()
        consistent[[NEIGHBOURS_ONLY, FREE]] = False
        plausible: Mask = live & ~(refuted if consistent.any() else failing)
        # Nothing can contradict a solution that follows every reading. So it counts at the onset of
        # a disagreement, and then only if no other solution explains the readings.
        plausible[FREE] = plausible[FREE - 1] or now - self._calm < LATELY or not consistent.any()
        if len({stream.last.origin.sensor for stream in self.tests.streams.values()}) > 1:
            plausible &= tested  # dead reckoning is right only if two sensors are wrong
        return plausible

    def _to_exclude(self, now: float, plausible: Mask, clear: Mask) -> Iterator[str]:
        """The neighbours without which the robot's own sensors agree, and give its position."""
        tests = self.tests
        own = tests.without.get(ALL_NEIGHBOURS)
        for stream in tests.streams.values() if own and self._solutions.informed()[own] else ():
            name = stream.last.origin.neighbour
            if (without := tests.without.get(name)) and plausible[without]:
                since = now - (IDLE if name in self._excluded else LATELY)
                if clear[without] or stream.failed[without] > since:
                    yield name

    def _cover_heading(self, bound: Array, which: Mask) -> None:
        """If odometry may be what is wrong, the heading is only as sure as readings make it.

        Ranges and positions hardly show it, so a solution's heading can agree and yet be far out.
        """
        loose = [solution for solution in (*LOOSE, TURNS[0]) if which[solution]]
        if loose and self._layout.yaw:
            error = np.zeros_like(bound)
            error[-1, -1] = min(self._solutions.P[loose, -1, -1].max(), ANY_ANGLE)
            self.fading = envelope(bound + self.fading, error) - bound

    def _cover(self, now: float, gaps: Array, bound: Array, which: Mask) -> Separated:
        """Widen the bound along the gaps of these solutions, and a little in every direction."""
        count, brief, lasting = self._layout.positions, bound, bound + self.fading
        for gap, agreed in zip(gaps[which], self._agreed[which], strict=True):
            if self._layout.yaw:
                gap[-1] = min(max(gap[-1], -_WIDEST_TURN), _WIDEST_TURN)
            squares = gap * gap
            squares[:count] = squares[:count].sum()
            error = _ALONG * np.outer(gap, gap) + _ACROSS * np.diag(squares)
            if now - agreed > _LASTS:
                lasting = envelope(lasting, error)
            else:  # it may be a lone outlier
                brief = envelope(brief, error)
        self.fading = lasting - bound
        distance, turn = (float(sizes.max(initial=0.0)) for sizes in self._sizes(gaps[which]))
        return Separated(envelope(lasting, brief), Shift(distance, turn))

    def _with_exclusions(self, found: Separated, gaps: Array, bound: Array, off: Mask) -> Separated:
        """Add what the exclusions imply. ``off`` marks the plausible solutions that differ."""
        if not self._excluded:
            return found
        name, *others = self._excluded
        without, solutions = self.tests.without[ALL_NEIGHBOURS if others else name], self._solutions
        if off[without]:
            pose = self._layout.wrapped(solutions.x[without].copy())
            found = found._replace(restart=Checkpoint(pose, solutions.P[without] + bound))
        # Ranges alone fit some other pose whatever is wrong with them.
        seen = [s.last for s in self.tests.streams.values() if s.used[NEIGHBOURS_ONLY]]
        if off[NEIGHBOURS_ONLY] and any(len(last.value) > 1 for last in seen):
            distance = float(self._sizes(gaps)[0][NEIGHBOURS_ONLY])
            found = found._replace(other_maps=dict.fromkeys(sorted(self._excluded), distance))
        return found._replace(excluded=self._excluded)

    def _explanations(self, now: float, plausible: Mask, turner: str) -> list[frozenset[str]]:
        """For each plausible solution, the sources that it leaves out and that may be wrong."""
        found, agreeing = [], self.tests.failed < now - LATELY
        for solution in np.flatnonzero(plausible & agreeing).tolist():
            left_out = [s for s in self.tests.streams.values() if not s.used[solution]]
            failing = [stream for stream in left_out if stream.failed[solution] > now - LATELY]
            blamed = {stream.last.origin.source for stream in failing}
            if not agreeing[ALL] and not blamed:  # leaving them out has ended a contradiction
                blamed = {stream.last.origin.source for stream in left_out}
                if self._layout.yaw and solution in LOOSE + TURNS:  # a motion model is no source
                    blamed = {turner if solution in TURNS else "odom"}
            found += [frozenset(blamed)] if blamed else []
        return [one for one in dict.fromkeys(found) if not any(other < one for other in found)]

    def _with_ambiguity(self, found: Separated, shifts: Mapping[Fault, Array]) -> Separated:
        """Cover each learned fault that could as well be the other source's.

        A delay, a lever arm or an angle between odometry and a sensor fits the readings whichever
        of the two has it, but leaves the pose ``shifts`` apart. Only a second sensor can tell.
        """
        covered, ambiguous = found.covered, {}
        for fault, shift in shifts.items():
            seeing = [
                stream.last.origin
                for stream in self.tests.streams.values()
                if ((stream.last.jacobian @ shift) ** 2 > _SEEN**2 * stream.last.white).any()
            ]
            if len({origin.sensor for origin in seeing}) < 2:
                ambiguous[fault] = frozenset(["odom", *[origin.source for origin in seeing]])
                covered = covered + np.outer(shift, shift)
        return found._replace(covered=covered, ambiguous=ambiguous) if ambiguous else found
