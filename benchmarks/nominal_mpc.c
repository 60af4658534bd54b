/* Plain nominal MPC for nominal_peer.py: one acados solver for each remaining horizon. */
#include <math.h>

#include <acados_c/ocp_nlp_interface.h>
#include <acados_solver_nominal.h>

#define NOMINAL_API __attribute__((visibility("default")))

enum { NX = NOMINAL_NX, NU = NOMINAL_NU, MAX_ITERATIONS = 10 };
static const double CONVERGED = 1e-4; /* the largest change of an input in one iteration */

NOMINAL_API nominal_solver_capsule *nominal_new(int horizon, double *steps_s) {
    nominal_solver_capsule *solver = nominal_acados_create_capsule();
    return nominal_acados_create_with_discretization(solver, horizon, steps_s) ? 0 : solver;
}

/* Improves the trajectory in xs and us, whose first state is the measured one. Returns acados'
 * status. Real-time iterations are repeated here because acados' SQP prints at its limit. */
NOMINAL_API int nominal_step(nominal_solver_capsule *solver, int horizon, double *xs, double *us) {
    ocp_nlp_config *config = solver->nlp_config;
    ocp_nlp_dims *dims = solver->nlp_dims;
    ocp_nlp_out *out = solver->nlp_out;
    ocp_nlp_constraints_model_set(config, dims, solver->nlp_in, 0, "lbx", xs);
    ocp_nlp_constraints_model_set(config, dims, solver->nlp_in, 0, "ubx", xs);
    for (int k = 0; k <= horizon; k++) {
        ocp_nlp_out_set(config, dims, out, k, "x", xs + k * NX);
    }
    for (int k = 0; k < horizon; k++) {
        ocp_nlp_out_set(config, dims, out, k, "u", us + k * NU);
    }
    double change = INFINITY;
    for (int iteration = 0; iteration < MAX_ITERATIONS && change > CONVERGED; iteration++) {
        int status = nominal_acados_solve(solver);
        if (status) {
            nominal_acados_reset(solver, 1); /* or its NaNs would fail every later solve */
            return status;
        }
        change = 0;
        for (int k = 0; k < horizon; k++) {
            double u[NU];
            ocp_nlp_out_get(config, dims, out, k, "u", u);
            for (int i = 0; i < NU; i++) {
                change = fmax(change, fabs(u[i] - us[k * NU + i]));
                us[k * NU + i] = u[i];
            }
            ocp_nlp_out_get(config, dims, out, k + 1, "x", xs + (k + 1) * NX);
        }
    }
    return 0;
}
