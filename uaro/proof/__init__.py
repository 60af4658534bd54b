"""Proving that a policy keeps a model's outputs within limits. The steps are:

 1. lowering.py, tape.py, path_points.py: the model in a few operations, with the linear ones fused
    in exact fractions. Each point of a path constraint becomes a row of its own.
 2. form.c, interval.h: on a box scaled to t in [-1, 1]^n, a value is c + g·t + tᵀHt + e·ε ± r, and
    also lies in an interval. The rounding of the coefficients is bounded and added to r.
 3. rollout.c, tape.c: the r of each state and input becomes a symbol ε, which feedback can cancel.
 4. nonlinear.c, elementary.c: a smooth function is its parabola through three Chebyshev nodes, with
    Lagrange's remainder. A kink or a clip is its chord.
 5. spline.c, blend.c: a tree's blend, in Chebyshev polynomials of its coordinates.
 6. implicit.c: a parametric Krawczyk step narrows the roots, and Brouwer's theorem gives one.
 7. regions.py, region.c: an ellipsoid or a polytope enters each bound by Lagrange multipliers.
 8. quadratic.c, shor.c: the quadratic's maximum, by monotony, by branching or by Shor's bound.
 9. partition.c: constants multiply everything else, so they are split first, into shared cells.
10. examination.c, agenda.c: each row has its own boxes, taken highest first, and split along the
    side most to blame for the remainder.
11. ledger.c: lemmas on how far each input can pass its limits, which narrow every later clip.

The one pass keeps only the products with the constants, and limits the symbols by Girard's order
reduction (order_reduction.c).
"""
