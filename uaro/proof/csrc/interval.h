/* Intervals of doubles, rounded outward. The processor stays in round-to-nearest: the sign of each
 * operation's exact residual says whether its result must move, so exact results stay exact. */
#ifndef UARO_INTERVAL_H
#define UARO_INTERVAL_H

#include <float.h>
#include <math.h>
#include <stdbool.h>

#include "claim.h"

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || FLT_EVAL_METHOD == 1 || FLT_EVAL_METHOD == 2
#error "a proof needs IEEE 754 double arithmetic"
#endif

#define ROUNDING 0x1p-52     /* twice the relative error of one operation */
#define UNDERFLOW_PAD 1e-120 /* covers every underflow, and its square is still a normal number */
#define LARGEST_VALUE 1e100  /* a value beyond this counts as undefined, so no product overflows */

/* Unlike fmax and fmin, these two pass a NaN on. */
static inline double larger(double a, double b) {
    return a > b || a != a ? a : b;
}

static inline double smaller(double a, double b) {
    return a < b || a != a ? a : b;
}

static inline double above(double x) {
    return x + (fabs(x) * ROUNDING + UNDERFLOW_PAD);
}

static inline double below(double x) {
    return -above(-x);
}

/* At least the exact value of x, if x came from `count` sums and products of numbers >= 0. */
static inline double padded(double x, double count) {
    return x * (1 + (count + 2) * ROUNDING) + UNDERFLOW_PAD;
}

static inline double sum_up(double a, double b) {
    double sum = a + b;
    double part = sum - a;
    double residual = (a - (sum - part)) + (b - part);
    return residual > 0 ? above(sum) : sum;
}

static inline double sum_down(double a, double b) {
    return -sum_up(-a, -b);
}

static inline double product_up(double a, double b) {
    double product = a * b;
    if (fabs(product) < UNDERFLOW_PAD)
        return a == 0 || b == 0 ? 0 : above(product);
    return fma(a, b, -product) > 0 ? above(product) : product;
}

static inline double product_down(double a, double b) {
    return -product_up(-a, b);
}

static inline interval exactly(double x) {
    return (interval){x, x};
}

static inline interval within(double radius) {
    return (interval){-radius, radius};
}

static inline double iv_middle(interval a) {
    return a.lo / 2 + a.hi / 2;
}

/* The furthest that a point of `a` lies from `centre`. */
static inline double iv_reach(interval a, double centre) {
    return larger(sum_up(a.hi, -centre), sum_up(centre, -a.lo));
}

static inline double iv_most(interval a) {
    return larger(fabs(a.lo), fabs(a.hi));
}

static inline double iv_least(interval a) {
    return larger(0, larger(a.lo, -a.hi));
}

static inline bool iv_is_bounded(interval a) {
    return iv_most(a) <= LARGEST_VALUE;
}

static inline bool iv_is_empty(interval a) {
    return a.lo > a.hi;
}

static inline interval iv_meet(interval a, interval b) {
    return (interval){larger(a.lo, b.lo), smaller(a.hi, b.hi)};
}

static inline interval iv_hull(interval a, interval b) {
    return (interval){smaller(a.lo, b.lo), larger(a.hi, b.hi)};
}

static inline interval iv_negative(interval a) {
    return (interval){-a.hi, -a.lo};
}

static inline interval iv_add(interval a, interval b) {
    return (interval){sum_down(a.lo, b.lo), sum_up(a.hi, b.hi)};
}

static inline interval iv_subtract(interval a, interval b) {
    return iv_add(a, iv_negative(b));
}

static inline interval iv_scale(interval a, double factor) {
    if (factor < 0)
        return (interval){product_down(a.hi, factor), product_up(a.lo, factor)};
    return (interval){product_down(a.lo, factor), product_up(a.hi, factor)};
}

static inline interval iv_multiply(interval a, interval b) {
    if (b.lo == b.hi)
        return iv_scale(a, b.lo);
    return iv_hull(iv_scale(a, b.lo), iv_scale(a, b.hi));
}

static inline interval iv_square(interval a) {
    double least = iv_least(a);
    double most = iv_most(a);
    return (interval){larger(0, product_down(least, least)), product_up(most, most)};
}

static inline interval reciprocal_of(double x) {
    double quotient = 1 / x;
    if (fma(quotient, x, -1) == 0)
        return exactly(quotient);
    return (interval){below(quotient), above(quotient)};
}

/* NaN if `a` holds zero. */
static inline interval iv_reciprocal(interval a) {
    if (!(iv_least(a) > 0))
        return exactly(NAN);
    return (interval){reciprocal_of(a.hi).lo, reciprocal_of(a.lo).hi};
}

static inline interval iv_divide(interval a, interval b) {
    return iv_multiply(a, iv_reciprocal(b));
}

#endif
