/* How far the next round may step: a trust region, with a second chance.
 *
 * A step leans on scenarios that are not yet known. So one that does poorly gets a second from
 * where it ended, with what the search found there, before both are taken back. */
#ifndef UARO_STRIDE_H
#define UARO_STRIDE_H

#include "sqp.h"

typedef struct {
    sqp_options options;
    sqp_options loosest;
    double merit; /* of the last policy that was kept */
} stride;

/* In the cost's size. */
typedef struct {
    bool solved;
    bool sound; /* it holds, and its cost is as acados promised */
    double promised;
    double merit;
} round_result;

typedef enum { KEEP, CORRECT, TAKE_BACK } round_verdict;

stride stride_open(double stiffness);

/* Whether a further round would gain too little. */
bool stride_has_settled(const stride *s, round_result result);

/* What becomes of the round's policy, given the verdict on the round before. */
round_verdict stride_judge(stride *s, round_result result, round_verdict last);

#endif
