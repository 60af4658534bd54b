/* Linked into a solver, with --wrap=ocp_nlp_solve: counts acados' solves and every allocation of
 * the solver's libraries, and spoils solves when told to. */
#include <math.h>
#include <stddef.h>

#include "acados_c/ocp_nlp_interface.h"

#define EXPORTED __attribute__((visibility("default")))

enum { HEALTHY, QP_FAILS, NAN_ANSWER, NAN_INSIDE, STAYS_PUT };
EXPORTED int fault;
EXPORTED int solves;
EXPORTED int allocations;
EXPORTED int variables; /* of the solver that ran last */

int __real_ocp_nlp_solve(ocp_nlp_solver *solver, ocp_nlp_in *in, ocp_nlp_out *out);
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);

EXPORTED void *malloc(size_t size) {
    allocations++;
    return __libc_malloc(size);
}

EXPORTED void *calloc(size_t count, size_t size) {
    allocations++;
    return __libc_calloc(count, size);
}

int __wrap_ocp_nlp_solve(ocp_nlp_solver *solver, ocp_nlp_in *in, ocp_nlp_out *out) {
    double nans[1000];
    for (int i = 0; i < 1000; i++)
        nans[i] = NAN;
    solves++;
    variables = ocp_nlp_dims_get_from_attr(solver->config, solver->dims, out, 0, "u");
    if (fault == STAYS_PUT)
        return ACADOS_SUCCESS;
    /* Limits that are no number reach the QP, and its memory. */
    if (fault == QP_FAILS)
        ocp_nlp_constraints_model_set(solver->config, solver->dims, in, 0, "ubu", nans);
    if (fault == NAN_INSIDE)
        ocp_nlp_out_set(solver->config, solver->dims, out, 0, "u", nans);
    int status = __real_ocp_nlp_solve(solver, in, out);
    if (fault != NAN_ANSWER)
        return status;
    ocp_nlp_out_set(solver->config, solver->dims, out, 0, "u", nans);
    ocp_nlp_out_set(solver->config, solver->dims, out, 0, "lam", nans);
    return ACADOS_SUCCESS;
}
