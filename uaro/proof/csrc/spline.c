#include "spline.h"

#define LEAST_RADIUS 1e-12  /* of the size of z and of the knots */
#define RAMP_ROUNDING 1e-13 /* a ramp's fit takes under 40 operations on numbers below 10 */

static interval knot_gap(const spline_axis *axis, int from, int to) {
    int last = axis->knot_count - 1;
    return iv_subtract(exactly(axis->knots[to < last ? to : last]),
                       exactly(axis->knots[from > 0 ? from : 0]));
}

/* On a span between two knots, the first branch has the share first * (z - right)^degree, and the
 * last has last * (z - left)^degree. A quadratic's middle branch has the rest. */
typedef struct {
    interval first, last;
} span_factors;

static span_factors factors_of(const spline_axis *axis, int span) {
    interval inverse = iv_reciprocal(knot_gap(axis, span, span + 1));
    if (axis->degree == 1)
        return (span_factors){iv_negative(inverse), inverse};
    return (span_factors){iv_divide(inverse, knot_gap(axis, span - 1, span + 1)),
                          iv_divide(inverse, knot_gap(axis, span, span + 2))};
}

/* Adds factor * the polynomial to the first or the last branch of a span. */
static void add_share(const expansion *e, interval *table, int span, bool last, interval factor,
                      const interval *polynomial, int misfit_piece) {
    interval *own = table + (span + (last ? e->degree : 0)) * e->pieces;
    interval *middle = table + (span + 1) * e->pieces;
    for (int i = 0; i <= e->degree + (misfit_piece > 0); i++) {
        int piece = i <= e->degree ? i : misfit_piece;
        interval part = iv_multiply(polynomial[i], factor);
        own[piece] = iv_add(own[piece], part);
        if (e->degree == 2)
            middle[piece] = iv_subtract(middle[piece], part);
    }
}

/* (z - knot)^degree. */
static void power_about(const expansion *e, double knot, interval *polynomial) {
    interval shift = iv_subtract(exactly(e->middle), exactly(knot));
    if (e->degree == 1) {
        polynomial[0] = shift;
        polynomial[1] = exactly(e->radius);
        return;
    }
    polynomial[2] = iv_scale(iv_square(exactly(e->radius)), 0.5);
    polynomial[1] = iv_scale(shift, 2 * e->radius);
    polynomial[0] = iv_add(iv_square(shift), polynomial[2]);
}

/* The values of c + b s + a s^2 from `from` to `to`, but for rounding. */
static interval parabola_values(double c, double b, double a, double from, double to) {
    double turn = a == 0 ? from : smaller(larger(-b / (2 * a), from), to);
    interval ends = iv_hull(exactly(c + (b + a * from) * from), exactly(c + (b + a * to) * to));
    return iv_hull(ends, exactly(c + (b + a * turn) * turn));
}

/* max(z - knot, 0)^degree, for a knot in range. The last entry is the size of its misfit. */
static void ramp_about(const expansion *e, double knot, interval *polynomial) {
    double k = smaller(larger((knot - e->middle) / e->radius, -1), 1);
    double a = 0;
    double b = (1 - k) / 2;
    interval misfit;
    if (e->degree == 1) {
        misfit = iv_hull(parabola_values(0, -b, 0, -1, k), parabola_values(-k, 1 - b, 0, k, 1));
    } else {
        double node = sqrt(0.75);
        double left = larger(-node - k, 0) * larger(-node - k, 0);
        double right = larger(node - k, 0) * larger(node - k, 0);
        b = (right - left) / (2 * node);
        a = (right + left - 2 * larger(-k, 0) * larger(-k, 0)) / 1.5;
        misfit = iv_hull(parabola_values(0, -b, -a, -1, k),
                         parabola_values(k * k, -2 * k - b, 1 - a, k, 1));
    }
    double fit[] = {iv_middle(misfit) + a / 2, b, a / 2, 0};
    fit[e->degree + 1] = (misfit.hi - misfit.lo) / 2 + RAMP_ROUNDING;
    interval scale = e->degree == 1 ? exactly(e->radius) : iv_square(exactly(e->radius));
    for (int i = 0; i <= e->degree + 1; i++)
        polynomial[i] = iv_scale(scale, fit[i]);
}

/* Past an outer knot by d spans, the negative share is at most d, or 2 d + 2 d^2. */
static double overhang_of(const spline_axis *axis, interval z) {
    int last = axis->knot_count - 1;
    double before = larger(0, axis->knots[0] - z.lo) / (axis->knots[1] - axis->knots[0]);
    double after =
        larger(0, z.hi - axis->knots[last]) / (axis->knots[last] - axis->knots[last - 1]);
    double d = larger(before, after);
    return d == 0 ? 1 : padded(1 + 2 * (axis->degree == 1 ? d : 2 * d * (1 + d)), 12);
}

/* The span that holds the low end of z, continued. At each later knot in range the highest
 * derivative jumps from one span's to the next's, which adds a ramp. */
void spline_expand(const spline_axis *axis, interval z, expansion *out, interval *scratch) {
    const double *knots = axis->knots;
    int spans = axis->knot_count - 1;
    int first = 0;
    while (first + 1 < spans && knots[first + 1] <= z.lo)
        first++;
    int last = first;
    while (last + 1 < spans && knots[last + 1] < z.hi)
        last++;
    out->degree = axis->degree;
    out->branches = spline_branches(axis);
    out->pieces = axis->degree + 1 + last - first;
    out->middle = iv_middle(z);
    out->radius = larger(iv_reach(z, out->middle),
                         LEAST_RADIUS * (fabs(out->middle) + knots[spans] - knots[0]));
    out->overhang = overhang_of(axis, z);
    int count = out->branches * out->pieces;
    for (int i = 0; i < count; i++)
        scratch[i] = exactly(0);

    interval polynomial[4];
    span_factors factors = factors_of(axis, first);
    if (axis->degree == 2)
        scratch[(first + 1) * out->pieces] = exactly(1);
    power_about(out, knots[first + 1], polynomial);
    add_share(out, scratch, first, false, factors.first, polynomial, 0);
    power_about(out, knots[first], polynomial);
    add_share(out, scratch, first, true, factors.last, polynomial, 0);
    for (int span = first + 1; span <= last; span++) {
        int piece = axis->degree + span - first;
        ramp_about(out, knots[span], polynomial);
        add_share(out, scratch, span - 1, false, iv_negative(factors.first), polynomial, piece);
        add_share(out, scratch, span - 1, true, iv_negative(factors.last), polynomial, piece);
        factors = factors_of(axis, span);
        add_share(out, scratch, span, false, factors.first, polynomial, piece);
        add_share(out, scratch, span, true, factors.last, polynomial, piece);
    }

    double size = 0;
    double error = 0;
    for (int i = 0; i < count; i++) {
        out->weights[i] = iv_middle(scratch[i]);
        size += fabs(out->weights[i]);
        error += iv_reach(scratch[i], out->weights[i]);
    }
    out->size = padded(size, count);
    out->error = padded(error, count);
}
