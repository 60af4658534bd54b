/* The control law, flown on the model under one scenario. */
#ifndef UARO_CLOSED_LOOP_H
#define UARO_CLOSED_LOOP_H

#include "arena.h"
#include "meter.h"
#include "path.h"

typedef struct {
    int k;      /* its first step */
    int depth;  /* how many steps branch */
    int *level; /* for each step from k on, its first node; level[N] is the count */
    double *nodes;
    const double *gains;
    const double *reference;
    bool saturates;
} policy;

typedef struct {
    const problem *problem;
    meter meter;
    policy policy;
    int first_block; /* those before it are known, and stay as the path has them */
    int dimensions;  /* how many uncertain values remain */
    bool recalls;    /* up to step k, the states are those that recall.h gives for ξ */
    bool replays;    /* and it gives them by the dynamics */
    double *measurements;
    double *scenario;
    double *xi; /* within the scenario, as are the next two */
    double *guesses;
    double *costates;
    path path;
    double *shares; /* of every node */
    double *branches;
    double *rows;
    const double *rounding; /* of the kinks, see uaro/modelling/kinks.py; null for none */
    bool linearised;        /* adjoint.c holds this path's Jacobians */
} closed_loop;

path path_create(const problem *p, arena *memory);
closed_loop loop_create(const problem *p, arena *memory);

/* Shape the policy for steps k on, and take the past from `history`, a whole path. With
 * `measured`, x_k is anywhere that the history's measurements allow; otherwise k is 0, and it is
 * anywhere in the start set. */
void loop_open(closed_loop *loop, int k, int depth, const double *history, bool measured);

/* Whether the input is a mean of its nodes, so that bounding them keeps it inside U. */
bool input_is_averaged(const problem *p, int j, int i);

void loop_load(closed_loop *loop, const double *scenario);

/* The scenario at the centre of every set. */
void loop_load_nominal(closed_loop *loop);

/* The two halves of step j: its input, and then the next state under ξ. False without one. */
void loop_choose_input(closed_loop *loop, int j);
bool loop_advance(closed_loop *loop, int j);

void loop_evaluate_outputs(closed_loop *loop);

/* Fly steps `from` to `until`. The rows decided by then get their values. The cost is infinite,
 * and the result false, if the model gives no finite state. */
bool loop_roll(closed_loop *loop, int from, int until);

/* One row's value, flying only as far as it needs. */
double loop_row(closed_loop *loop, int from, int row);

#endif
