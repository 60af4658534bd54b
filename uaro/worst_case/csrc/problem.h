/* What stays fixed while a policy is searched: the sizes, the sets and the shape of the tree.
 *
 * Everything unknown is one vector ξ, in the unit coordinates of its sets. It is a list of blocks:
 * the start, then each step's disturbance. A row is a function of ξ in closed loop. The rows are
 * the cost, the constraints, and how far each input passes its upper and then its lower limit.
 *
 * A scenario is an array: how it is steered, ξ, and for a rough problem its states, which select
 * the roots of implicit dynamics, and its costates, which steer it. */
#ifndef UARO_PROBLEM_H
#define UARO_PROBLEM_H

#include "arena.h"
#include "sets.h"
#include "vectors.h"

enum { COST = 0 };
enum { STEERING_AT = 0, XI_AT = 1 }; /* in a scenario */

typedef struct {
    const convex_set *set;
    int first; /* its place in ξ */
    int step;  /* the first step that it acts on */
} block;

typedef struct {
    int degree;
    int knot_count;
    const double *knots;
    const double *reading;
} axis;

typedef struct {
    int axis_count;
    int branches;
    axis *axes;
} branching;

typedef struct {
    bool implicit;
    const double *lower; /* of the roots */
    const double *upper;
    const double *tolerance;
    const double *seeds;
} transition;

/* Where a disturbance has peaks that gradients miss, or the dynamics several roots. */
typedef struct {
    int count;
    int seed_count;
    int seeds_per_point;
    double spacing;
    const double *points; /* of W, in its unit coordinates */
} scan;

/* The usual size of each quantity, in its own unit; see uaro/worst_case/sizes.py. */
typedef struct {
    const double *states;
    const double *inputs;
    const double *rows;
} usual_sizes;

/* Where a lifted model's state has what is not measured; see uaro/modelling/hidden.py. */
typedef struct {
    int measured; /* the constants follow these */
    int bias_at;
    int noise_at;
    int noise_count;    /* which are also the last of a disturbance */
    const int *adds_to; /* for each entry of the bias and then the noise, a measured state */
    bool uncertain;     /* there are constants, bias or noise */
} hidden_layout;

typedef struct {
    int N;
    int nx;
    int nu;
    int nw;
    int outputs; /* the cost and the constraints */
    int rows;
    int dimension; /* of ξ */
    int scenario_size;
    int few_dimensions; /* up to here, a search tries nearly every corner */
    int most_nodes;
    int flow_substeps;
    int newton_iterations;
    bool rough;
    bool implicit;
    bool outputs_read_w;
    hidden_layout hidden;
    convex_set start;
    convex_set disturbances;
    block *blocks; /* N + 1 of them */
    scan scan;
    usual_sizes sizes;
    const int *schedule;
    const int *output_steps;
    const int *averaged; /* by step and input: it is a mean of its nodes */
    const double *input_lower;
    const double *input_upper;
    const double *step_rounding; /* of the dynamics' kinks, see uaro/modelling/kinks.py; null for none */
    transition *transitions;
    branching *branchings;
} problem;

/* Read the two arrays that uaro/worst_case/description.py writes, and keep copies of them. */
bool problem_read(problem *p, arena *memory, const int *integers, const double *reals);

/* The step whose state decides a row. */
static inline int row_step(const problem *p, int row) {
    return row < p->outputs ? p->output_steps[row] : (row - p->outputs) % (p->N * p->nu) / p->nu;
}

/* For a state that a step only copies, its source among the entries of (x, u, w). Otherwise -1. */
static inline int copied_from(const problem *p, int i) {
    const hidden_layout *h = &p->hidden;
    if (i < h->measured || i >= h->noise_at + h->noise_count)
        return -1;
    return i < h->noise_at ? i : p->nx + p->nu + p->nw - h->noise_count + i - h->noise_at;
}

/* Whether entry i of (x, u, w) is one that a step at most copies. */
static inline bool is_inert(const problem *p, int i) {
    return (i >= p->hidden.bias_at && i < p->nx) ||
           i >= p->nx + p->nu + p->nw - p->hidden.noise_count;
}

/* `dot` and `add_scaled` over (x, u, w), for a derivative that is zero in the inert entries. */
static inline double live_dot(const problem *p, const double *derivative, const double *z) {
    int rest = p->nu + p->nw - p->hidden.noise_count;
    return dot(derivative, z, p->hidden.bias_at) + dot(derivative + p->nx, z + p->nx, rest);
}

static inline void add_live(const problem *p, double *to, double factor, const double *derivative) {
    add_scaled(to, factor, derivative, p->hidden.bias_at);
    add_scaled(to + p->nx, factor, derivative + p->nx, p->nu + p->nw - p->hidden.noise_count);
}

static inline int state_count(const problem *p) {
    return (p->N + 1) * p->nx;
}

/* A path is all states, then all inputs, then all disturbances. */
static inline int path_size(const problem *p) {
    return state_count(p) + p->N * (p->nu + p->nw);
}

#endif
