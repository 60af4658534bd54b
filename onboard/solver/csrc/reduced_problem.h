/* The reduced problem of one round: which cases it has, and their values and derivatives as acados
 * asks for them. Its variables y are the changes of the nodes' inputs, in usual sizes.
 *
 * Where a solver has too few, several steps of a tube move together. They part as the horizon
 * shrinks. A tree that is too large keeps its last levels as they are. */
#ifndef UARO_REDUCED_PROBLEM_H
#define UARO_REDUCED_PROBLEM_H

#include "cases.h"
#include "shape.h"

typedef struct {
    int variables;
    int cases;
} dimensions;

typedef struct {
    searcher *searcher;
    dimensions padded; /* the acados solver's; what is past the problem's own has no effect */
    bool staged; /* it has only cases: staged_problem.h has the variables, and the other rows */
    int variables;
    int free_steps;   /* the steps whose nodes are variables */
    int entries;      /* of those nodes */
    int *variable_of; /* for each such entry */
    case_list cases;
    int *scenario_of;
    int *row_of;
    double *offsets; /* added to each case, in its row's size */
    double *start;   /* the nodes at y = 0 */
    double *scratch; /* for a gradient, or a Hessian in the inputs */
} reduced_problem;

reduced_problem reduced_create(searcher *s, arena *memory, dimensions largest);

/* Choose at most `room` variables for the loop's policy, and no case yet. */
void reduced_open(reduced_problem *r, int room);

/* Whether case i has a limit that is tightened for all scenarios. */
static inline bool is_tightened(const reduced_problem *r, int i) {
    return shape_of(r->searcher)->about_nominal && r->row_of[i] != COST &&
           r->scenario_of[i] == NOMINAL;
}

/* How far each variable may go down and up, within `radius`. */
void reduced_limits(const reduced_problem *r, double radius, double *lower, double *upper);

/* Give the policy the nodes at y. */
void reduced_apply(const reduced_problem *r, const double *y);

/* `weight` times how far y moves the states, in the mean over the cases' scenarios. */
void reduced_metric(reduced_problem *r, double weight, double *metric);

/* The first parameters of the acados problem. Its functions find `r` by them. */
enum { ADDRESS_PARTS = 2 };
void reduced_address(const reduced_problem *r, double *parameters);

#endif
