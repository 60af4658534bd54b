#include "elementary.h"

/* What the C library's functions are trusted to: 16 units in the last place. */
#define LIBRARY_ERROR (16 * ROUNDING)
#define PI 3.14159265358979323846
#define ERF_FLAT 6.0 /* erf is 1 in doubles from here */

static interval from_library(double value, double x) {
    if (value == 0 && x == 0)
        return exactly(0);
    double error = fabs(value) * LIBRARY_ERROR;
    return (interval){below(value - error), above(value + error)};
}

static interval not_negative(interval a) {
    return (interval){larger(a.lo, 0), a.hi};
}

static interval square_root(double x) {
    double root = sqrt(x);
    if (x == 0 || (x > UNDERFLOW_PAD && fma(root, root, -x) == 0))
        return exactly(root);
    return not_negative((interval){below(root), above(root)});
}

/* By bisection, a y that is sure to have erf(y) >= x. */
static double inverse_erf_up(double x) {
    interval y = within(ERF_FLAT);
    for (int halving = 0; halving < 64; halving++) {
        double middle = iv_middle(y);
        if (from_library(erf(middle), middle).lo >= x)
            y.hi = middle;
        else
            y.lo = middle;
    }
    return fabs(x) < 1 && y.hi < ERF_FLAT ? y.hi : NAN;
}

interval elementary_at(elementary f, double x) {
    switch (f.op) {
    case OP_EXP:
        return not_negative(from_library(exp(x), x));
    case OP_LOG:
        return x == 1 ? exactly(0) : from_library(log(x), x);
    case OP_SQRT:
        return square_root(x);
    case OP_INV:
        return iv_reciprocal(exactly(x));
    case OP_POWER:
        return not_negative(from_library(pow(x, f.exponent), x));
    case OP_SIN:
        return from_library(sin(x), x);
    case OP_COS:
        return from_library(cos(x), x);
    case OP_TAN:
        return from_library(tan(x), x);
    case OP_ASIN:
        return from_library(asin(x), x);
    case OP_ATAN:
        return from_library(atan(x), x);
    case OP_TANH:
        return iv_meet(from_library(tanh(x), x), within(1));
    case OP_ASINH:
        return from_library(asinh(x), x);
    case OP_ERF:
        return iv_meet(from_library(erf(x), x), within(1));
    case OP_ERFINV:
        return (interval){-inverse_erf_up(-x), inverse_erf_up(x)};
    default:
        return exactly(NAN);
    }
}

/* Whether x may hold an angle of `turns` plus a whole number, in turns of 2 pi. */
static bool may_hold_angle(interval x, double turns) {
    double doubt = 16 * ROUNDING * (1 + iv_most(x));
    return ceil(x.lo / (2 * PI) - turns - doubt) <= x.hi / (2 * PI) - turns + doubt;
}

static interval with_crests(interval ends, interval x, double crest_turns) {
    if (may_hold_angle(x, crest_turns))
        ends.hi = 1;
    if (may_hold_angle(x, crest_turns + 0.5))
        ends.lo = -1;
    return iv_meet(ends, within(1));
}

interval elementary_range(elementary f, interval x) {
    interval ends = elementary_at(f, x.lo);
    if (x.hi != x.lo)
        ends = iv_hull(ends, elementary_at(f, x.hi));
    switch (f.op) {
    case OP_SIN:
        return with_crests(ends, x, 0.25);
    case OP_COS:
        return with_crests(ends, x, 0);
    case OP_TAN:
        return may_hold_angle(x, 0.25) || may_hold_angle(x, 0.75) ? exactly(NAN) : ends;
    case OP_INV:
        return iv_reciprocal(x);
    default: /* monotone, on a domain that is one interval */
        return ends;
    }
}

/* No formula here subtracts rounded numbers of like size, so its relative error is tiny. */
static double third_derivative(elementary f, interval x, interval range) {
    double near = iv_least(x);
    double far = iv_most(x);
    double y = iv_most(range);
    double p = f.exponent;
    switch (f.op) {
    case OP_EXP:
        return y;
    case OP_LOG:
        return 2 / near / near / near;
    case OP_SQRT:
        return 0.375 / near / near / sqrt(near);
    case OP_INV:
        return 6 * y * y * y * y;
    case OP_POWER:
        return fabs(p * (p - 1) * (p - 2)) * (pow(p > 3 ? far : near, p - 3) + UNDERFLOW_PAD);
    case OP_SIN:
    case OP_COS:
        return sqrt((1 - iv_least(range)) * (1 + iv_least(range)));
    case OP_TAN:
        return (2 + 6 * y * y) * (1 + y * y);
    case OP_ASIN:
        return (1 + 2 * far * far) / pow((1 - far) * (1 + far), 2.5);
    case OP_ATAN:
        return 2 / pow(1 + near * near, 1.5);
    case OP_TANH:
        return smaller(2, 16 * exp(-2 * near));
    case OP_ASINH:
        return smaller(1, 2 / pow(1 + near * near, 1.5));
    case OP_ERF:
        return 2 / sqrt(PI) * smaller(2, larger(2, 4 * far * far) * (exp(-near * near) + DBL_MIN));
    case OP_ERFINV:
        return (2 + 8 * y * y) * pow(sqrt(PI) / 2 * exp(y * y), 3);
    default:
        return NAN;
    }
}

double elementary_third_derivative(elementary f, interval x, interval range) {
    return third_derivative(f, x, range) * (1 + 1e-9) + DBL_MIN;
}
