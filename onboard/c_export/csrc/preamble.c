#include "uaro_policy.h"

#include <float.h>
#include <math.h>

#if DBL_MANT_DIG < 53
#error "the policy needs a double of 64 bits"
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile this file without -ffast-math, which removes its checks for NaN"
#endif
typedef char compile_this_file_without_single_precision_constants[sizeof 1.0 >= 8 ? 1 : -1];

#define NX UARO_POLICY_STATES
#define NU UARO_POLICY_INPUTS

static double dot(const double *a, const double *b, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static void copy(double *to, const double *from, int count) {
    for (int i = 0; i < count; i++)
        to[i] = from[i];
}

static double clamp(double value, double lower, double upper) {
    return value < lower ? lower : value > upper ? upper : value;
}
