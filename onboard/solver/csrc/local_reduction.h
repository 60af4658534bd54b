/* One step of the paper's Algorithm 1: local reduction on the steps that remain.
 *
 * acados solves the reduced problem, and the search adds the scenarios that break its answer. The
 * answer replaces the policy in hand only if a thorough search finds no violation and a lower cost,
 * or the same cost for gentler inputs, or if it mends a policy that no longer holds. */
#ifndef UARO_LOCAL_REDUCTION_H
#define UARO_LOCAL_REDUCTION_H

#include "acceptance.h"
#include "case_choice.h"
#include "sqp.h"
#include "staged_problem.h"
#include "tie_break.h"
#include "uaro.h"

typedef struct {
    searcher *searcher;
    reduced_problem reduced;
    case_choice choice;
    sqp sqp;
    staged_problem staged; /* takes its place, where it fits */
    acceptance acceptance;
    double *given; /* the nodes of the policy in hand */
    double *kept;  /* those that a poor round is taken back to */
    double *best;
} reduction;

bool reduction_init(reduction *r, searcher *s, arena *memory, const uaro_plan *plan);

/* From the searcher's policy and pool, which it leaves at the answer's. */
uaro_status local_reduction(reduction *r, const uaro_question *question, uaro_answer *answer);

#endif
