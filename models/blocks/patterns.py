"""Sorts a design's rows by which covariates they lack."""

import numpy as np

from missbma.inference.blocks.rows import RowsByPattern
from missbma.models.families.design import FamilyDesign


def rows_by_pattern(coded: FamilyDesign) -> RowsByPattern:
    """Group the rows with a response, largest pattern first, leaving their gaps unfilled.

    Gaps in auxiliary columns make no pattern.
    """
    sample = coded.sample(coded.design.x, coded.design.y, coded.answered)
    variables = coded.design.spec.variables
    gaps = coded.design.formula_gaps
    gaps = coded.by_unit(gaps, coded.answered)
    incomplete = gaps.any(axis=1)
    number = np.zeros(len(gaps), int)
    if not incomplete.any():
        return RowsByPattern(coded.family, sample, number, ())
    # Rows of bytes sort many times faster as single items.
    packed = np.ascontiguousarray(np.packbits(~gaps[incomplete], axis=1))
    _, first, which, counts = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True, True)
    order = np.argsort(-counts, kind="stable")
    number[incomplete] = np.argsort(order)[which] + 1
    labels = np.array([v.name for v in variables])
    names = ("+".join(labels[row]) for row in gaps[incomplete][first[order]])
    return RowsByPattern(coded.family, sample, number, tuple(names))
