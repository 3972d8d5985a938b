"""Where a state diagram puts its boxes, arrows and numbers. Lengths are in points."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csgraph

_GAP = np.array([78.0, 58.0])  # between two boxes: room for an arrow and its number
_PAGE = np.array([620.0, 440.0])
_ALONG = np.linspace(0, 1, 121)[:, None]
_STARTS = 12


def place_boxes(sizes: np.ndarray, links: np.ndarray) -> np.ndarray:
    """The centres of boxes `[state, (width, height)]` joined by `links[edge, (from, to)]`.

    Several layouts are tried. The one kept has the fewest crossings and best fits a page.
    """
    count = len(sizes)
    if count == 1:
        return np.zeros((1, 2))
    links = np.unique(np.sort(links[links[:, 0] != links[:, 1]]), axis=0).reshape(-1, 2)
    joined = np.zeros((count, count))
    joined[links[:, 0], links[:, 1]] = 1
    hops = csgraph.shortest_path(joined, directed=False)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    angles = np.pi - 2 * np.pi * np.arange(count) / count
    ring, rng = np.c_[np.cos(angles), np.sin(angles)], np.random.default_rng(0)
    relaxed = [_levelled(_relaxed(start, hops)) for start in (ring, *rng.normal(size=(_STARTS, count, 2)))]
    reordered = [ring[np.argsort(np.argsort(-np.arctan2(each[:, 1], each[:, 0])))] for each in relaxed]
    candidates = [_spread(each, sizes, hops == 1) for each in (*relaxed, ring, *reordered)]
    best = min(candidates, key=lambda centres: round(_cost(centres, sizes, links), 2))
    # Many arrows among few boxes need more room for their numbers.
    return best * np.clip(len(links) / count, 1, max(1, (_PAGE / (np.ptp(best, axis=0) + 1)).min()))


def _relaxed(points: np.ndarray, hops: np.ndarray) -> np.ndarray:
    """Stress majorisation: distances on the page come to match those in the graph."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(150):
        offsets = points[:, None] - points
        pull = weights * hops / np.maximum(np.linalg.norm(offsets, axis=2), 1e-9)
        points = inverse @ (pull[:, :, None] * offsets).sum(axis=1)
    return points


def _levelled(points: np.ndarray) -> np.ndarray:
    """Turn a layout so that it is wide rather than tall, and begins at the upper left."""
    points = points - points.mean(axis=0)
    _, spreads, directions = np.linalg.svd(points, full_matrices=False)
    if spreads[1] > 0.97 * spreads[0] and points[0].any():  # A round layout has no long axis.
        across = points[0] / np.linalg.norm(points[0])
        directions = np.array([across, [-across[1], across[0]]])
    points = points @ directions.T
    if spreads[1] <= 0.12 * spreads[0]:  # Nearly a line is drawn as one.
        points[:, 1] = 0
    return points * [-1 if points[0, 0] > 0 else 1, -1 if points[1, 1] < 0 else 1]


def _spread(points: np.ndarray, sizes: np.ndarray, is_linked: np.ndarray) -> np.ndarray:
    """Scale a layout until no boxes touch, and linked ones have room for their arrows."""
    points = points * np.sqrt(sizes.mean(axis=0) + _GAP)
    first, second = np.triu_indices(len(points), 1)
    offsets, touching = np.abs(points[first] - points[second]), (sizes[first] + sizes[second]) / 2
    roomy = np.linalg.norm(offsets / (touching + _GAP), axis=1)[is_linked[first, second]]
    clear = (offsets / (touching + 24)).max(axis=1)
    return points / max(roomy.min(initial=clear.min()), 1e-3)


def _inside(points: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """`[..., box]`: whether each point lies in each box."""
    return (np.abs(points[..., None, :] - centres) < sizes / 2).all(axis=-1)


def _cost(centres: np.ndarray, sizes: np.ndarray, links: np.ndarray) -> float:
    start, end = centres[links[:, 0]], centres[links[:, 1]]
    along = end - start

    def side(points: np.ndarray) -> np.ndarray:
        offsets = points - start[:, None]
        return np.sign(np.round(along[:, None, 0] * offsets[..., 1] - along[:, None, 1] * offsets[..., 0], 6))

    straddles = side(start) * side(end) < 0
    lines = start[:, None] + _ALONG[::4] * along[:, None]
    boxes_in_the_way = _inside(lines, centres, sizes + 14).any(axis=1).sum() - 2 * len(links)
    shrinkage = ((np.ptp(centres, axis=0) + sizes.max(axis=0)) / _PAGE).max()
    return (straddles & straddles.T).sum() / 2 + 2 * boxes_in_the_way + (6 + len(links) / 2) * max(shrinkage - 1, 0)


def route_arrows(centres: np.ndarray, sizes: np.ndarray, links: np.ndarray) -> list[np.ndarray]:
    """The points of each arrow, from one box's edge to the other's, bent around its return arrow and other boxes."""
    pairs = {(source, target) for source, target in links.tolist()}
    arrows = {pair: _arc(centres, sizes, *pair, pair[::-1] in pairs) for pair in pairs if pair[0] != pair[1]}
    for state in sorted(source for source, target in pairs if source == target):
        arrows[state, state] = _loop(centres, sizes, state, np.concatenate([centres, *arrows.values()]))
    return [arrows[source, target] for source, target in links.tolist()]


def _arc(centres: np.ndarray, sizes: np.ndarray, source: int, target: int, is_two_way: bool) -> np.ndarray:
    start, end = centres[source], centres[target]
    left = np.array([start[1] - end[1], end[0] - start[0]]) / np.linalg.norm(end - start)
    bulges = (12, 24, 38, 54, 72) if is_two_way else (0, 16, -16, 32, -32, 50, -50, 72, -72)
    curves = [start + _ALONG * (end - start) + 4 * _ALONG * (1 - _ALONG) * bulge * left for bulge in bulges]
    others = np.delete(np.arange(len(centres)), [source, target])
    curve = min(curves, key=lambda points: _inside(points, centres[others], sizes[others] + 16).sum())
    return curve[~_inside(curve, centres[[source, target]], sizes[[source, target]] + 3).any(axis=1)]


def _loop(centres: np.ndarray, sizes: np.ndarray, state: int, taken: np.ndarray) -> np.ndarray:
    """A small ring on the side or corner of the box that has most room."""
    sides = np.array([(0, 1), (0, -1), (-1, 0), (1, 0), (-1, 1), (1, 1), (-1, -1), (1, -1)])
    outwards = sides / np.linalg.norm(sides, axis=1)[:, None]
    middles = centres[state] + sides * (sizes[state] / 2 - 3) + 10 * outwards
    room = np.linalg.norm((middles + 14 * outwards)[:, None] - taken, axis=2).min(axis=1)
    best = np.minimum(room, 32).argmax()
    angles = np.arctan2(*-outwards[best, ::-1]) - 2 * np.pi * _ALONG
    ring = middles[best] + 11 * np.c_[np.cos(angles), np.sin(angles)]
    return ring[~_inside(ring, centres[[state]], sizes[[state]] + 1)[:, 0]]


def place_numbers(
    centres: np.ndarray, sizes: np.ndarray, links: np.ndarray, arrows: list[np.ndarray], number_sizes: np.ndarray
) -> np.ndarray:
    """A place for each arrow's number: on the arrow, near its middle, and clear of all else where it can be."""
    places = np.zeros((len(arrows), 2))
    shares = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18])
    for edge, (arrow, size) in enumerate(zip(arrows, number_sizes, strict=True)):
        options = arrow[(shares * len(arrow)).astype(int)]
        if links[edge, 0] == links[edge, 1]:
            outwards = options[0] - (arrow[0] + arrow[-1]) / 2
            places[edge] = options[0] + outwards / np.linalg.norm(outwards) * (size / 2 + 3)
            continue
        covered = _inside(options, np.r_[centres, places[:edge]], np.r_[sizes, number_sizes[:edge]] + size + 2)
        crossed = sum(
            _inside(other, options, size + 3).any(axis=0) for place, other in enumerate(arrows) if place != edge
        )
        places[edge] = options[np.argmin(4 * covered.sum(axis=1) + crossed)]
    return places
