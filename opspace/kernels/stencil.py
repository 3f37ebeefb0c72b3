"""The compiled loop of `linalg.stencil.product`."""

from .declarations import ConstantIntegerTable, ConstantRealTable, Integers, IntegerTable, RealTable


def add_product(
    left: ConstantRealTable,
    right: ConstantRealTable,
    slots: ConstantIntegerTable,
    starts: Integers,
    middles: IntegerTable,
    bands: RealTable,
) -> int:
    """Along a line of the lattice, from starts[i] to starts[i + 1], band b of `right` meets columns of `left` that
    follow each other from middles[i, b]."""
    for line in range(len(middles)):
        for b in range(len(right)):
            shift = middles[line, b] - starts[line]
            first, last = max(starts[line], -shift), min(starts[line + 1], left.shape[1] - shift)
            if first >= last:
                continue
            factors = right[b, first:last]
            for a in range(len(left)):
                target, others = bands[slots[b, a], first:last], left[a, first + shift : last + shift]
                for j in range(len(target)):
                    target[j] += others[j] * factors[j]
    return 0
