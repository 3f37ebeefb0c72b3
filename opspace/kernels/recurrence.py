"""Compiled recurrences for Jacobi polynomials, vectorised over the points.

The transforms run q_(m+1) = (a_m x + b_m) q_m - q_(m-1), for multiples of (1 - t)^k p_m, four steps at a time. A
value too small for a float is held times a power of 2^600, and counts as zero until it has grown back.
"""

from ..arrays import Array
from .declarations import ConstantReals, ConstantRealTables, Integers, IntegerTable, Reals, RealTable

_HUGE = 2.0**300  # its square is still a float, with room to spare
_STRETCH = 16  # steps between rescalings, in which nothing can grow by _HUGE
_POINTS_AT_ONCE = 2048  # a round choice: 16 kB of each row, so that the rows just made are still in cache
WORK_ROWS, WORK_PADDING = 14, 64  # `work` has these rows, each this much longer than the nodes and the degree


def analyse(
    alpha: float,
    beta: float,
    nodes: ConstantReals,
    starts: Integers,
    values: RealTable,
    sums: Reals,
    ks: Integers,
    work: RealTable,
) -> int:
    """sums[starts[k + m] + k] is the sum over the points of values[k] (1 - t)^k p_m^(alpha + 2k, beta)(t)."""
    t, x, power, power_debts, older, newer, debts, weights, given = _start(nodes, work)
    reached, totals = 0, work[-1]
    for k in ks:
        reached, count = _raise(power, power_debts, t, reached, k), len(starts) - k
        a, b, scales = _steps(alpha + 2 * k, beta, count, work)
        for p in range(len(nodes)):
            given[p] = values[k, p]
        waiting = _restart(power, power_debts, older, newer, debts, weights, given)
        for m in range(0, count, 4):
            if waiting and m % _STRETCH == 0:
                waiting = _rescale(older, newer, debts, weights, given)
            a0, a1, a2, a3, b0, b1, b2, b3 = a[m], a[m + 1], a[m + 2], a[m + 3], b[m], b[m + 1], b[m + 2], b[m + 3]
            s0 = s1 = s2 = s3 = 0.0
            for p in range(len(x)):
                q0, weight = newer[p], weights[p]
                q1 = (a0 * x[p] + b0) * q0 - older[p]
                q2 = (a1 * x[p] + b1) * q1 - q0
                q3 = (a2 * x[p] + b2) * q2 - q1
                older[p], newer[p] = q3, (a3 * x[p] + b3) * q3 - q2
                s0, s1, s2, s3 = s0 + weight * q0, s1 + weight * q1, s2 + weight * q2, s3 + weight * q3
            totals[m], totals[m + 1], totals[m + 2], totals[m + 3] = s0, s1, s2, s3
        for m in range(count):
            sums[starts[k + m] + k] = scales[m] * totals[m]
    return 0


def synthesise(
    alpha: float,
    beta: float,
    nodes: ConstantReals,
    starts: Integers,
    values: RealTable,
    series: Reals,
    ks: Integers,
    work: RealTable,
) -> int:
    """The adjoint of `analyse`: it fills values[k] from the coefficients in `series`."""
    t, x, power, power_debts, older, newer, debts, weights, ones = _start(nodes, work)
    reached, c, totals, ones[:] = 0, work[-1], work[-2], 1.0
    for k in ks:
        reached, count = _raise(power, power_debts, t, reached, k), len(starts) - k
        a, b, scales = _steps(alpha + 2 * k, beta, count, work)
        waiting = _restart(power, power_debts, older, newer, debts, weights, ones)
        totals[:], c[count : count + 4] = 0.0, 0.0
        for m in range(count):
            c[m] = scales[m] * series[starts[k + m] + k]
        for m in range(0, count, 4):
            if waiting and m % _STRETCH == 0:
                waiting = _rescale(older, newer, debts, weights, ones)
            a0, a1, a2, a3, b0, b1, b2, b3 = a[m], a[m + 1], a[m + 2], a[m + 3], b[m], b[m + 1], b[m + 2], b[m + 3]
            c0, c1, c2, c3 = c[m], c[m + 1], c[m + 2], c[m + 3]
            for p in range(len(x)):
                q0 = newer[p]
                q1 = (a0 * x[p] + b0) * q0 - older[p]
                q2 = (a1 * x[p] + b1) * q1 - q0
                q3 = (a2 * x[p] + b2) * q2 - q1
                older[p], newer[p] = q3, (a3 * x[p] + b3) * q3 - q2
                totals[p] += weights[p] * (c0 * q0 + c1 * q1 + c2 * q2 + c3 * q3)
        for p in range(values.shape[1]):
            values[k, p] = totals[p]
    return 0


def tabulate(
    sources: IntegerTable, coefficients: RealTable, forms: ConstantRealTables, first: int, last: int, table: RealTable
) -> int:
    """Fill some columns of a table, each row from two earlier ones, as `spaces.simplex.tabulation` describes."""
    for start in range(first, last, _POINTS_AT_ONCE):
        run = slice(start, min(start + _POINTS_AT_ONCE, last))
        table[0, run] = 1.0
        for row in range(1, len(table)):
            x, size = forms[0, sources[0, row], run], forms[1, sources[0, row], run]
            newer, older, target = table[sources[1, row], run], table[sources[2, row], run], table[row, run]
            slope, intercept, lag = coefficients[0, row], coefficients[1, row], coefficients[2, row]
            scale = coefficients[3, row]
            for p in range(len(target)):
                leading = (slope * x[p] + intercept * size[p]) * newer[p]
                target[p] = (leading - lag * size[p] * size[p] * older[p]) * scale
    return 0


def _start(nodes: Array, work: Array) -> tuple[Array, ...]:
    """Rows for the points, long enough for whole vectors, since a loop's last few turns would run one at a time."""
    n = -(-len(nodes) // 32) * 32
    t, x, power, debts, given = work[0, :n], work[1, :n], work[2, :n], work[3, :n], work[8, :n]
    for p in range(n):
        t[p] = nodes[p if p < len(nodes) else 0]
        x[p], power[p], debts[p], given[p] = 2 * t[p] - 1, 1.0, 0.0, 0.0
    return t, x, power, debts, work[4, :n], work[5, :n], work[6, :n], work[7, :n], given


def _restart(
    power: Array, power_debts: Array, older: Array, newer: Array, debts: Array, weights: Array, given: Array
) -> int:
    """Begin a recurrence at (1 - t)^k, and count the points whose values are out of range."""
    waiting = 0
    for p in range(len(power)):
        older[p], newer[p], debts[p] = 0.0, power[p], power_debts[p]
        weights[p] = 0.0 if power_debts[p] > 0 else given[p]
        waiting += power_debts[p] > 0
    return waiting


def _steps(alpha: float, beta: float, count: int, work: Array) -> tuple[Array, Array, Array]:
    """a and b, and p_m / q_m, with room to finish the last four steps."""
    a, b, scales, lags = work[9, : count + 4], work[10], work[11], work[12]
    scales[:2] = 1.0
    for m in range(1, len(a)):
        total = 2 * m + alpha + beta
        share = 1 / (2 * (m + 1) * (m + alpha + beta + 1) * total)
        a[m], b[m] = (total + 1) * (total + 2) * total * share, (alpha - beta) * (alpha + beta) * (total + 1) * share
        lags[m] = 2 * (m + alpha) * (m + beta) * (total + 2) * share
    a[0], b[0] = (alpha + beta + 2) / 2, (alpha - beta) / 2
    for m in range(1, len(a)):
        scales[m + 1] = lags[m] * scales[m - 1]
    for m in range(len(a)):
        ratio = scales[m] / scales[m + 1]
        a[m], b[m] = a[m] * ratio, b[m] * ratio
    return a, b, scales


def _raise(power: Array, debts: Array, t: Array, reached: int, k: int) -> int:
    """From (1 - t)^reached to (1 - t)^k."""
    for _ in range(reached, k):
        for p in range(len(t)):
            value = power[p] * (1 - t[p])
            is_tiny = value < 1 / _HUGE
            power[p], debts[p] = value * (_HUGE * _HUGE if is_tiny else 1.0), debts[p] + is_tiny
    return k


def _rescale(older: Array, newer: Array, debts: Array, weights: Array, given: Array) -> int:
    """Give each point whose value is back in range its weight, and count the others."""
    waiting = 0
    for p in range(len(debts)):
        has_grown = (debts[p] > 0) & (abs(newer[p]) > _HUGE)
        factor, debt = 1 / (_HUGE * _HUGE) if has_grown else 1.0, debts[p] - has_grown
        older[p], newer[p], debts[p] = older[p] * factor, newer[p] * factor, debt
        weights[p] = 0.0 if debt > 0 else given[p]
        waiting += debt > 0
    return waiting
