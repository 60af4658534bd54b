/* Which of the pool's cases the reduced problem gets: each row's worst, then the nearest to
 * binding. */
#ifndef UARO_CASE_CHOICE_H
#define UARO_CASE_CHOICE_H

#include "reduced_problem.h"

enum { CUTS = 3 };

typedef struct {
    ranking of_row;
    ranking all;
    ranking by_scenario;
    int rounds;     /* of this solve, so far */
    int cuts[CUTS]; /* the costliest scenario of each of the last ones */
} case_choice;

case_choice choice_create(arena *memory, int most_cases);

/* By the pool's present values. */
void choose_cases(case_choice *c, reduced_problem *r);

/* For the policy that the solve starts from. `margins` is how far inside each row should end. */
void set_offsets(reduced_problem *r, const double *margins);

#endif
