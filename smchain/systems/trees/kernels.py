"""The inner loops of decision diagrams, which run as they are for small trees and compiled for large ones.

An *edge* is twice a node's number, plus one if the node's function is negated. Node 0 is false, so the edges 0 and 1
are the constants. A row of a table is (level, low edge, high edge, next row in its hash bucket), and follows the rows
that it leads to. Low edges are never negated, so an even edge is false while every leaf is sound. See Brace, Rudell
and Bryant, "Efficient implementation of a BDD package".
"""

import numpy as np

from smchain.numerics.jit import compiled_once_busy

BOTTOM = 2**30  # the level of the constants


@compiled_once_busy
def conjoin(
    program: np.ndarray, step: int, slots: np.ndarray, table: np.ndarray, used: int, depth: int, allowed: int
) -> tuple[int, int, int]:
    """Run `program` from `step` until it ends, the table is full, or `allowed` units of work are spent.

    Step i puts the conjunction of two slots in slot `depth + 1 + i`. It names them as edges name nodes.
    Returns the next step, the rows used and the work done.
    """
    buckets = np.zeros(len(table), np.int32)
    cache = np.zeros((min(len(table), 1 << 22), 3), np.int32)
    stack = np.empty((depth + 2, 6), np.int64)

    def mixed(a: int, b: int, c: int) -> int:
        key = int(a) * 12582917 + int(b) * 4256249 + int(c) * 741457  # NumPy's int32 would overflow.
        return key ^ (key >> 19)

    for row in range(1, used):
        bucket = mixed(table[row, 0], table[row, 1], table[row, 2]) & (len(buckets) - 1)
        table[row, 3], buckets[bucket] = buckets[bucket], row
    work = 0
    while step < len(program):
        f = slots[program[step, 0] >> 1] ^ (program[step, 0] & 1)
        g = slots[program[step, 1] >> 1] ^ (program[step, 1] & 1)
        top, result = 0, -1
        while result < 0 or top:
            if result < 0:
                f, g = min(f, g), max(f, g)
                if f == 0 or f == g ^ 1:
                    result = 0
                elif f == 1 or f == g:
                    result = g
                else:
                    line = mixed(f, g, 0) & (len(cache) - 1)
                    if cache[line, 0] == f and cache[line, 1] == g:
                        result = cache[line, 2]
                        continue
                    work += 1
                    level = min(table[f >> 1, 0], table[g >> 1, 0])
                    stack[top, 0], stack[top, 1], stack[top, 2] = f, g, level
                    stack[top, 3], stack[top, 4], stack[top, 5] = f, g, -1
                    if table[f >> 1, 0] == level:
                        stack[top, 3], f = table[f >> 1, 2] ^ (f & 1), table[f >> 1, 1] ^ (f & 1)
                    if table[g >> 1, 0] == level:
                        stack[top, 4], g = table[g >> 1, 2] ^ (g & 1), table[g >> 1, 1] ^ (g & 1)
                    top += 1
            elif stack[top - 1, 5] < 0:
                stack[top - 1, 5], result = result, -1
                f, g = stack[top - 1, 3], stack[top - 1, 4]
            else:
                top -= 1
                level, low = stack[top, 2], stack[top, 5]
                if low != result:
                    sign = low & 1
                    low, high = low ^ sign, result ^ sign
                    bucket = mixed(level, low, high) & (len(buckets) - 1)
                    row = buckets[bucket]
                    while row and (table[row, 1] != low or table[row, 2] != high or table[row, 0] != level):
                        row = table[row, 3]
                    if not row:
                        if used == len(table):
                            return step, used, work
                        row, used = used, used + 1
                        table[row, 0], table[row, 1], table[row, 2] = level, low, high
                        table[row, 3], buckets[bucket] = buckets[bucket], row
                    result = 2 * row + sign
                if work > allowed:
                    return step, used, work
                line = mixed(stack[top, 0], stack[top, 1], 0) & (len(cache) - 1)
                cache[line, 0], cache[line, 1], cache[line, 2] = stack[top, 0], stack[top, 1], result
        slots[depth + 1 + step] = result
        step += 1
    return step, used, work


@compiled_once_busy
def compact(table: np.ndarray, used: int, roots: np.ndarray) -> int:
    """Keep only the rows that the edges `roots` lead to, and renumber both in place. Returns the rows left."""
    moved = np.zeros(used, np.int32)
    for root in roots:
        moved[root >> 1] = 1
    for row in range(used - 1, 0, -1):
        if moved[row]:
            moved[table[row, 1] >> 1] = moved[table[row, 2] >> 1] = 1
    moved[0], kept = 0, 1
    for row in range(1, used):
        if moved[row]:
            moved[row], table[kept, 0] = kept, table[row, 0]
            for side in (1, 2):
                table[kept, side] = 2 * moved[table[row, side] >> 1] + (table[row, side] & 1)
            kept += 1
    for number, root in enumerate(roots):
        roots[number] = 2 * moved[root >> 1] + (root & 1)
    return kept


@compiled_once_busy
def chances(nodes: np.ndarray, leaves: np.ndarray, values: np.ndarray) -> None:
    """Fill `values[edge]`, the probability that each edge is true, from `leaves[leaf] = (failed, sound)`.

    Nodes 1 to `len(leaves)` are the leaves. Each later one is (the node that it tests, low edge, high edge).
    Both an edge and its negation are sums of products, so neither loses digits to a subtraction.
    """
    values[0], values[1] = 0.0, 1.0
    for leaf in range(len(leaves)):
        values[2 * leaf + 2], values[2 * leaf + 3] = leaves[leaf, 0], leaves[leaf, 1]
    for node in range(len(leaves) + 1, len(nodes)):
        true, false = values[2 * nodes[node, 0]], values[2 * nodes[node, 0] + 1]
        low, high = nodes[node, 1], nodes[node, 2]
        values[2 * node] = false * values[low] + true * values[high]
        values[2 * node + 1] = false * values[low ^ 1] + true * values[high ^ 1]


@compiled_once_busy
def slopes(nodes: np.ndarray, count: int, values: np.ndarray, root: int) -> np.ndarray:
    """The derivative of the root's probability in that of each of the `count` leaves, by one pass backwards."""
    weights = np.zeros(len(nodes))
    weights[root >> 1] = 1 - 2 * (root & 1)
    for node in range(len(nodes) - 1, count, -1):
        test, low, high = nodes[node, 0], nodes[node, 1], nodes[node, 2]
        weights[low >> 1] += weights[node] * values[2 * test + 1]
        weights[high >> 1] += weights[node] * values[2 * test] * (1 - 2 * (high & 1))
        # Of the two ways to write the difference, take that between the smaller numbers.
        if values[high] + values[low] < 1:
            weights[test] += weights[node] * (values[high] - values[low])
        else:
            weights[test] += weights[node] * (values[low ^ 1] - values[high ^ 1])
    return weights[1 : count + 1].copy()


@compiled_once_busy
def minimal_sets(nodes: np.ndarray, count: int, levels: np.ndarray, found: np.ndarray, table: np.ndarray) -> int:
    """Put in `found[edge]` the least sets of tests that make each even edge true, as a row of `table`.

    That is a zero-suppressed diagram, whose rows are (tested node, the sets without it, the sets with it, next in
    bucket). Row 0 holds no set and row 1 the empty one, which `found` must hold for each odd edge. `levels`
    orders the tested nodes. Returns the rows used, or 0 if the table is too small for the work.
    """
    buckets = np.zeros(len(table), np.int32)
    cache = np.zeros((min(len(table), 1 << 22), 3), np.int32)
    stack = np.empty((count + 3, 4), np.int64)
    used, work = 2, 0

    def mixed(a: int, b: int, c: int) -> int:
        key = int(a) * 12582917 + int(b) * 4256249 + int(c) * 741457  # NumPy's int32 would overflow.
        return key ^ (key >> 19)

    for node in range(count + 1, len(nodes)):
        # Each frame finds the sets of f that hold no set of g. The first frame makes the node's own row.
        stack[0, 0], stack[0, 2], stack[0, 3] = found[nodes[node, 2]], 2, found[nodes[node, 1]]
        f, g = stack[0, 0], stack[0, 3]
        top, result = 1, -1
        while top:
            if result < 0:
                while f > 1 and g > 1 and levels[table[g, 0]] < levels[table[f, 0]]:
                    g = table[g, 1]
                line = mixed(f, g, 0) & (len(cache) - 1)
                if f == 0 or g == 1 or f == g:
                    result = 0
                elif g == 0 or f == 1:
                    result = f
                elif cache[line, 0] == f and cache[line, 1] == g:
                    result = cache[line, 2]
                else:
                    stack[top, 0], stack[top, 1], stack[top, 2] = f, g, 0
                    top, work = top + 1, work + 1
                    f, g = table[f, 1], table[g, 1] if table[g, 0] == table[f, 0] else g
                continue
            f, g, phase = stack[top - 1, 0], stack[top - 1, 1], stack[top - 1, 2]
            if phase == 0:
                is_shared = table[g, 0] == table[f, 0]
                stack[top - 1, 2], stack[top - 1, 3] = 1 if is_shared else 2, result
                f, g, result = table[f, 2], table[g, 2] if is_shared else g, -1
            elif phase == 1:
                stack[top - 1, 2] = 2
                f, g, result = result, table[g, 1], -1
            else:
                top -= 1
                test, low, high = table[f, 0] if top else nodes[node, 0], stack[top, 3], result
                result = low
                if high:
                    bucket = mixed(test, low, high) & (len(buckets) - 1)
                    result = buckets[bucket]
                    while result and (table[result, 1] != low or table[result, 2] != high or table[result, 0] != test):
                        result = table[result, 3]
                    if not result:
                        result, used = used, used + 1
                        table[result, 0], table[result, 1], table[result, 2] = test, low, high
                        table[result, 3], buckets[bucket] = buckets[bucket], result
                if used == len(table) or work > 8 * len(table):
                    return 0
                if top:
                    line = mixed(f, g, 0) & (len(cache) - 1)
                    cache[line, 0], cache[line, 1], cache[line, 2] = f, g, result
        found[2 * node] = result
    return used
