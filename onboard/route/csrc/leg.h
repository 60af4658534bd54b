/* What is left of a route's present leg, solved by acados. onboard/solver/leg_ocp.py states it. */
#ifndef UARO_LEG_H
#define UARO_LEG_H

#define UARO_API __attribute__((visibility("default")))

enum { LEG_STATES = 9, LEG_INPUTS = 3, LEG_STEPS = 24, LEG_WALLS = 2, LEG_PARAMETERS = 24 };

typedef struct {
    int steps;                 /* from 2 to LEG_STEPS */
    const double *model;       /* [A B] of the level axis, and then of the vertical one */
    const double *start;       /* δ */
    const double *weights;     /* of each state, and then of each input */
    const double *end_weights; /* of each state */
    const double *box;         /* the largest size of each state */
    const double *aims;        /* by step, of δ's position */
    const double *least;       /* by step, of δu */
    const double *most;
    const double *walls; /* by step and wall, n and d of n · δ's position ≥ d */
} leg_question;

typedef struct leg_solver leg_solver;

/* Null without the memory for it. */
UARO_API leg_solver *leg_create(int steps);
UARO_API void leg_destroy(leg_solver *solver);
/* Writes δu for each step. Zero for success. */
UARO_API int leg_solve(leg_solver *solver, const leg_question *question, double *inputs);

#endif
