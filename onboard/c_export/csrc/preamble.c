#include "uaro_policy.h"

/* gcc 12 may leave an MMX register in use. The next x87 result, as of fmod, is then NaN. */
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#pragma GCC target("no-mmx")
#endif

#include <float.h>
#include <math.h>

#if DBL_MANT_DIG < 53
#error "the policy needs a double of 64 bits"
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "compile this file without -ffast-math, which removes its checks for NaN"
#endif
typedef char compile_this_file_without_single_precision_constants[sizeof 1.0 >= 8 ? 1 : -1];

#define NX UARO_POLICY_MODEL_STATES
#define NY UARO_POLICY_STATES
#define NU UARO_POLICY_INPUTS

/* The headers that follow are uaro's own, and a plan may not need all that they have. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
#define ROOM_FOR(count) LONGEST_ARRAY
