"""The Nelder-Mead search, which is too little to depend on scipy for."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Point = NDArray[np.float64]

_MAX_STEPS = 200
_TOLERANCE = 0.005


def maximise(score: Callable[[Point], float], start: Point) -> Point:
    """A point at a peak of `score`: the worst corner of a simplex moves until all score alike."""

    def scored(point: Point) -> tuple[float, Point]:
        return score(point), point

    corners = [scored(point) for point in (start, *(start + np.eye(len(start))))]
    for _ in range(_MAX_STEPS):
        corners.sort(key=_score_of, reverse=True)
        (best_score, best), (worst_score, worst) = corners[0], corners[-1]
        if best_score - worst_score < _TOLERANCE:
            break
        centre = np.mean([point for _, point in corners[:-1]], axis=0)
        mirrored = scored(2 * centre - worst)
        if _score_of(mirrored) > best_score:
            corners[-1] = max(mirrored, scored(3 * centre - 2 * worst), key=_score_of)
        elif _score_of(mirrored) > _score_of(corners[-2]):
            corners[-1] = mirrored
        elif _score_of(halfway := scored((centre + worst) / 2)) > worst_score:
            corners[-1] = halfway
        else:
            corners[1:] = [scored((best + point) / 2) for _, point in corners[1:]]
    return max(corners, key=_score_of)[1]


def _score_of(corner: tuple[float, Point]) -> float:
    return corner[0]
