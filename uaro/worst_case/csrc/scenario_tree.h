/* The shares of a step's branches; uaro/scenario_tree.py is the same in numpy. */
#ifndef UARO_SCENARIO_TREE_H
#define UARO_SCENARIO_TREE_H

#include "dynamics.h"

enum { NO_AXIS = -1 };

/* Each branch's share after the step from `at` to `next`, or its derivative along one axis. */
void branch_shares(const problem *p, int k, step_point at, const double *next, int slope_along,
                   double *shares);

#endif
