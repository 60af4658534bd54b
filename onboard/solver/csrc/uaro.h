/* The onboard solver's interface; onboard/solver/binding.py is its other side.
 *
 * A workspace holds all the memory that a solve needs, and nothing that one solve leaves for the
 * next. So a step allocates nothing, and one that failed or was abandoned does no harm. */
#ifndef UARO_H
#define UARO_H

#define UARO_API __attribute__((visibility("default")))

typedef struct workspace workspace;

typedef struct {
    int k;
    int depth;   /* for how many steps the policy branches */
    int trusted; /* the policy is known to keep the constraints and the promise from here */
    int scenarios;
    int scenario_room;
    double promised; /* the last bound */
    double deadline_s;
} uaro_question;

typedef struct {
    double found; /* the worst cost */
    double bound;
    double violation;
    int scenarios;
} uaro_answer;

typedef enum { UARO_ADOPTED, UARO_KEPT, UARO_UNSOLVED, UARO_LATE } uaro_status;

/* `integers` and `reals` are those of uaro/worst_case/description.py. `fixed` is the policy's
 * gains, its reference, the scale of each output's tolerance, and the input at rest. NULL without
 * memory. */
UARO_API workspace *uaro_create(const int *integers, const double *reals, const double *fixed);
UARO_API void uaro_destroy(workspace *w);

/* Re-solve at step k. `history` is a path, filled up to x_k. `nodes`, the policy from step k on,
 * and `scenarios`, which the search starts from, are replaced with the answer's. */
UARO_API int uaro_solve(workspace *w, const uaro_question *question, const double *history,
                        double *nodes, double *scenarios, uaro_answer *answer);

/* The rest only read the workspace, so they may overlap a solve. */

/* A step of the model, or a part of one. */
typedef struct {
    int k;
    double seconds; /* of the differential equation; NaN for the model's own step */
    const double *x;
    const double *u;
    const double *end; /* as measured; of several roots, the one near it counts */
} uaro_step;

enum { UARO_MOST_FITTED = 12 }; /* entries of a disturbance; see uaro/modelling/model.py */

/* See disturbance_fit.h. */
typedef struct {
    const double *tolerance;
    const double *enough;
    const double *faces;
    double probe;
    int face_count;
    int iterations;
    int inside; /* keep to W */
} uaro_fit;

/* For `count` disturbances, the state that the step ends in. */
UARO_API void uaro_respond(const workspace *w, const uaro_step *step, int count, const double *ws,
                           double *ends);

/* Move `v`, in W's unit coordinates, to the disturbance that best explains the step's end. */
UARO_API void uaro_infer(const workspace *w, const uaro_step *step, const uaro_fit *fit, double *v,
                         double *residual);

typedef struct {
    int k;
    int held;               /* the constants stay where ξ has them */
    const double *history;  /* a path, with the measurements up to step k for its states */
    const double *widening; /* of each coordinate of the start, and then of a disturbance */
    const double *exact;    /* for each measured state, a miss that is only rounding */
} uaro_evidence;

/* Move `xi` to where it best explains the evidence, and give that path in `fitted`. Returns the
 * largest miss, as a multiple of what is forgiven. `scratch` holds uaro_scratch_size doubles. */
UARO_API double uaro_explain(const workspace *w, const uaro_evidence *evidence, double *xi,
                             double *fitted, double *scratch);
UARO_API int uaro_scratch_size(const workspace *w);

/* The cost and the constraints of a whole flight. */
UARO_API void uaro_outputs(const double *xs, const double *us, const double *ws, double *outputs);

#endif
