/* What the solver's files share.
 *
 * A rollout's outcome is a vector of rows: the cost, the constraints, and how far each input
 * passes its upper and then its lower limit. All are scaled to a usual size. */
#ifndef UARO_INTERNAL_H
#define UARO_INTERNAL_H

#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"
#include "uaro.h"

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define COPY(to, from, n) memcpy(to, from, (size_t)(n) * sizeof *(to))
#define ZERO(to, n) memset(to, 0, (size_t)(n) * sizeof *(to))
#define NEW(s, type, n) ((type *)take(s, (size_t)(n) * sizeof(type)))

enum {
    COST = 0,
    NO_ROW = -1,
    NOT_STEERED = -2,
    MAX_SIZE = 32
}; /* MAX_SIZE: of a state, an input or a disturbance */
enum set_kind { CUBE, BALL, POLYTOPE };
#define TOLERANCE 1e-6

typedef struct {
    int degree, knot_count;
    const double *knots, *reading;
} axis;

typedef struct {
    int axis_count, branches;
    axis *axes;
} branching;

struct description {
    int N, nx, nu, nw, outputs, rows;
    int rough, implicit, reads_w, free_w, exhaustive_steps, scan_count, seed_count, seeds_per_point;
    int kind, face_count, newton_iterations, flow_substeps;
    const int *schedule, *implicit_at, *output_steps, *averaged;
    double spacing, root_tolerance;
    const double *lower, *upper, *centre, *axes, *inverse_axes, *w_lower, *w_upper, *faces;
    const double *scan, *scales, *state_sizes, *gains, *reference, *nominal;
    const double *root_boxes; /* for each transition: lower, upper, and the seeds */
    branching *branchings;
    double *metric; /* (N nu)²: how far offsets on the inputs move the trajectory */
    int *integers;
    double *reals;
};

/* A scenario is all states, whose future ones select the roots, and then all disturbances. */
static inline int scenario_size(const description *d) { return (d->N + 1) * d->nx + d->N * d->nw; }
static inline double *disturbances(const description *d, double *scenario) {
    return scenario + (d->N + 1) * d->nx;
}

typedef struct block block;

/* One solve. */
typedef struct {
    const description *d;
    int k, depth, node_count, clip;
    int *level; /* for each step, its first node; level[N] is the count */
    double *nodes;
    /* The last rollout, and the gradients of the last backward pass. */
    double *path, *xs, *ws, *us, *shares, *values;
    double *on_x, *on_u, *on_w, *weights, *scratch[4];
    /* The scenarios of the reduced problem, each with every row's value under `nodes`. */
    int count;
    double *pool, *table, *worst, *least, *margin, *winners;
    float *grid;
    /* A steered scenario chooses afresh under each policy; see offline/scenarios.py. */
    double *pull, *pulls; /* the path's, and the pool's */
    int aim, *aims;
    const double *target;     /* if set, a step comes as near to this state as it can instead */
    int *row_list, row_count; /* the rows that are still open, in order */
    uint64_t random;
    double work_ns, started_s, deadline_s;
    block *blocks;
    jmp_buf *abandon;
} solve;

static inline double spread(const solve *s, int row) { return (s->worst[row] - s->least[row]) / 2; }

/* workspace.c */
void open_solve(solve *s, const description *d, int k, int depth, const double *history);
void close_solve(solve *s);
void *take(solve *s, size_t bytes);
double elapsed_s(const solve *s);
void check_deadline(solve *s);
double uniform(solve *s);

/* disturbance_set.c */
int is_wide(const description *d, int i);
void to_unit(const description *d, const double *w, double *v);
void from_unit(const description *d, const double *v, double *w);
void project_unit(const description *d, double *v);

/* rollout.c */
double step_ns(void);
double outputs_ns(const description *d);
int next_state(const description *d, int k, const double *x, const double *u, const double *w,
               double *next, int retry);
int row_step(const description *d, int row);
void load(solve *s, const double *scenario);
void choose_input(solve *s, int j);
void branch(solve *s, int j);
int roll(solve *s, int from, int until);
double roll_row(solve *s, int from, int row);
void propagate(solve *s, int until);
void row_gradient(solve *s, int row);
int input_is_bounded(const solve *s, int j, int i);

/* worst_case.c */
enum { RANDOM = -1, STEERED = -2 };
void draw(solve *s, long corner);
double climb(solve *s, int row, int iterations, double first_move);
double sweep(solve *s, int row);
void mutate(solve *s, int row);
double flip(solve *s, int row);
double slide(solve *s, int row);
void follow(solve *s, int from);

/* scenario_pool.c */
double distance(const solve *s, int row, double value);
void evaluate_pool(solve *s);
void add_scenario(solve *s);
void sample(solve *s, int rows);
void search(solve *s, int hard, int cost_only);
double violation(const solve *s, double share);

/* grid.c */
int search_grid(solve *s, int rows);

/* reduced_problem.c */
typedef struct reduced reduced;
reduced *open_reduced(solve *s);
double step_cost_ns(const reduced *r);
double improve(solve *s, reduced *r, int closing);

#endif
