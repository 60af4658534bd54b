/* The sine and cosine of a model's C. libm's took a third of a vehicle's search. These take both
 * from one reduction, to within 3e-16. */
#ifndef UARO_TRIGONOMETRY_H
#define UARO_TRIGONOMETRY_H

#include <math.h>

/* A call makes a model's step put all its registers away. Unoptimised, inlining only adds code. */
#ifdef __OPTIMIZE__
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

typedef struct {
    double sine;
    double cosine;
} circle_point;

/* Taylor's series within ±π/4, where the first term left out is below 5e-17. The terms are paired,
 * so that a processor works on several at once. */
INLINED circle_point near_zero(double r) {
    double r2 = r * r;
    double r4 = r2 * r2;
    double r8 = r4 * r4;
    double odd = (-1.0 / 6 + r2 * (1.0 / 120)) + r4 * (-1.0 / 5040 + r2 * (1.0 / 362880)) +
                 r8 * ((-1.0 / 39916800 + r2 * (1.0 / 6227020800)) - r4 * (1.0 / 1307674368000));
    double even = (1.0 / 24 - r2 * (1.0 / 720)) + r4 * (1.0 / 40320 - r2 * (1.0 / 3628800)) +
                  r8 * ((1.0 / 479001600 - r2 * (1.0 / 87178291200)) + r4 * (1.0 / 20922789888000));
    return (circle_point){r + r * r2 * odd, 1 - (r2 / 2 - r4 * even)};
}

/* Being const, it is called once for the sine and the cosine of one angle. */
__attribute__((const)) circle_point far_from_zero(double angle);

INLINED circle_point point_on_circle(double angle) {
    return __builtin_expect(fabs(angle) <= M_PI_4, 1) ? near_zero(angle) : far_from_zero(angle);
}

#endif
