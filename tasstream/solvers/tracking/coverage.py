"""Which beams and features are in use, and when error bars and supported pixels follow a change.

Working out what the remaining beams can see costs as much as several frames. That would swamp the
solver where other beams fail in every frame, so changes are passed on at once only while few.
"""

from tasstream.jit.compiling import inner_kernel
from tasstream.model.arrays import Flags
from tasstream.solvers.tracking.passes import Parts

_FRAMES_A_CHANGE = 8.0  # in the long run,
_CHANGES_AT_ONCE = 4.0  # after this many in a row


@inner_kernel
def note_coverage(parts: Parts) -> bool:
    """Set `parts.coverage`. Returns whether `parts.noted` has changed."""
    weights, (lost, read) = parts.noise.weights, parts.coverage
    features, beams = weights.shape
    for q in range(features):
        used = 0
        for i in range(beams):
            used += weights[q, i] > 0
        read[q] = used > 0
    for i in range(beams):
        used = 0
        for q in range(features):
            used += weights[q, i] > 0
            if used == 2:
                break
        lost[i] = used < 2

    now = parts.progress[0]
    now.recent_changes = max(now.recent_changes - 1 / _FRAMES_A_CHANGE, 0)
    if now.recent_changes > _CHANGES_AT_ONCE - 1:
        return False
    changed = _copy(lost, parts.noted.lost) | _copy(read, parts.noted.features_read)
    now.recent_changes += changed
    return changed


@inner_kernel
def _copy(source: Flags, target: Flags) -> bool:
    """Returns whether they differed."""
    differences = 0
    for i in range(len(source)):
        differences += source[i] != target[i]
        target[i] = source[i]
    return differences > 0
