/* A tube's step on acados' own stages; onboard/solver/tube_ocp.py states the problem.
 *
 * It moves the nominal path. Each limit is tightened by its row's worst excess over that path, and
 * the gains stay fixed. So its work grows only with the steps that remain. */
#ifndef UARO_STAGED_PROBLEM_H
#define UARO_STAGED_PROBLEM_H

#include "generated_solver.h"
#include "stage_derivatives.h"

typedef struct {
    int stages;
    acados_parts parts;
} rung;

typedef struct {
    searcher *searcher;
    const reduced_problem *reduced; /* has the cases that are carried */
    const uaro_stages *stages;
    int rung_count;
    rung *ladder; /* solvers of rising length; a step takes the first that is long enough */
    stage_derivatives given;
    double *buffer;
} staged_problem;

/* Without `stages`, it is never used. */
bool staged_init(staged_problem *q, const reduced_problem *r, arena *memory,
                 const uaro_stages *stages);
void staged_free(staged_problem *q);

/* Whether the searcher's policy is a tube that these stages can move. */
bool staged_fits(const staged_problem *q);

/* Forget the multipliers. */
void staged_restart(staged_problem *q);

/* As `sqp_solve`. `margins` is how far inside its limit each row should end. */
bool staged_solve(staged_problem *q, const double *margins, double damping, double *promised);

#endif
