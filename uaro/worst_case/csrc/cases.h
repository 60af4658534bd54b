/* The rows of a reduced problem, as functions of the policy. A case is one row under one scenario.
 */
#ifndef UARO_CASES_H
#define UARO_CASES_H

#include "adjoint.h"

typedef struct {
    int count;
    const int *scenario_of; /* cases of one scenario stand together */
    const int *row_of;
    double *scenarios;
} case_list;

/* The end of the run of cases that share the scenario of case `first`. */
int cases_run_end(const case_list *cases, int first);

static inline double *cases_scenario(const problem *p, const case_list *cases, int i) {
    return cases->scenarios + (size_t)cases->scenario_of[i] * (size_t)p->scenario_size;
}

/* A steered scenario follows its peaks, and keeps where they were. */
void cases_evaluate(closed_loop *loop, const case_list *cases, double *values);

/* Give the adjoint the gradient of case i. Call it for every case, in order. Without `steer`,
 * scenarios stay as they were last evaluated. */
void cases_differentiate(adjoint *a, const case_list *cases, int i, bool steer);

#endif
