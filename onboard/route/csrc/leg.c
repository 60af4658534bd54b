#include "leg.h"

#include <stdlib.h>
#include <string.h>

#include "acados_c/ocp_nlp_interface.h"
#include "generated_solver.h"

enum { OUTPUTS = LEG_STATES + LEG_INPUTS, WALL_NUMBERS = 4 };

extern const generated_solver leg;

struct leg_solver {
    acados_parts by_steps[LEG_STEPS + 1]; /* one for each length of the decreasing horizon */
};

leg_solver *leg_create(int steps) {
    leg_solver *solver = calloc(1, sizeof *solver);
    for (int n = 2; solver && n <= steps && n <= LEG_STEPS; n++) {
        if (leg.create(&solver->by_steps[n], n)) {
            leg_destroy(solver);
            return 0;
        }
    }
    return solver;
}

void leg_destroy(leg_solver *solver) {
    for (int n = 0; n <= LEG_STEPS; n++) {
        if (solver->by_steps[n].capsule)
            leg.destroy(solver->by_steps[n].capsule);
    }
    free(solver);
}

static void limit(const acados_parts *a, int stage, const char *field, const double *values) {
    ocp_nlp_constraints_model_set(a->config, a->dims, a->in, stage, field, (void *)values);
}

static void price(const acados_parts *a, int stage, int count, const double *weights,
                  const double *targets) {
    double matrix[OUTPUTS * OUTPUTS] = {0};
    for (int i = 0; i < count; i++)
        matrix[i * count + i] = weights[i];
    ocp_nlp_cost_model_set(a->config, a->dims, a->in, stage, "W", matrix);
    ocp_nlp_cost_model_set(a->config, a->dims, a->in, stage, "yref", (void *)targets);
}

static void set_walls(const acados_parts *a, int stage, const double *walls) {
    double rows[LEG_WALLS * LEG_STATES] = {0};
    double least[LEG_WALLS];
    for (int wall = 0; wall < LEG_WALLS; wall++) {
        for (int i = 0; i < LEG_INPUTS; i++)
            rows[i * LEG_WALLS + wall] = walls[wall * WALL_NUMBERS + i];
        least[wall] = walls[wall * WALL_NUMBERS + LEG_INPUTS];
    }
    limit(a, stage, "C", rows);
    limit(a, stage, "lg", least);
}

static void set_stage(const acados_parts *a, const leg_question *q, int stage) {
    double targets[OUTPUTS] = {0};
    double below[LEG_STATES];
    memcpy(targets, q->aims + stage * LEG_INPUTS, LEG_INPUTS * sizeof *targets);
    for (int i = 0; i < LEG_STATES; i++)
        below[i] = -q->box[i];
    leg.set_parameters(a->capsule, stage, (double *)q->model, LEG_PARAMETERS);
    price(a, stage, OUTPUTS, q->weights, targets);
    limit(a, stage, "lbx", stage ? below : q->start);
    limit(a, stage, "ubx", stage ? q->box : q->start);
    limit(a, stage, "lbu", q->least + stage * LEG_INPUTS);
    limit(a, stage, "ubu", q->most + stage * LEG_INPUTS);
    set_walls(a, stage, q->walls + stage * LEG_WALLS * WALL_NUMBERS);
}

/* Every solve starts from zero, so that it depends on its question alone. */
static void forget(const acados_parts *a, int steps) {
    double zeros[4 * (OUTPUTS + 2 * LEG_WALLS)] = {0};
    const char *fields[] = {"x", "u", "sl", "su", "lam", "t", "pi"};
    for (int stage = 0; stage <= steps; stage++) {
        int count = stage < steps ? sizeof fields / sizeof *fields : 1;
        for (int i = 0; i < count; i++)
            ocp_nlp_out_set(a->config, a->dims, a->out, stage, fields[i], zeros);
    }
}

int leg_solve(leg_solver *solver, const leg_question *q, double *inputs) {
    if (q->steps < 0 || q->steps > LEG_STEPS || !solver->by_steps[q->steps].capsule)
        return -1;
    const acados_parts *a = &solver->by_steps[q->steps];
    const double rest[LEG_STATES] = {0};
    for (int stage = 0; stage < q->steps; stage++)
        set_stage(a, q, stage);
    price(a, q->steps, LEG_STATES, q->end_weights, rest);
    forget(a, q->steps);
    int status = leg.solve(a->capsule);
    for (int stage = 0; stage < q->steps; stage++)
        ocp_nlp_out_get(a->config, a->dims, a->out, stage, "u", inputs + stage * LEG_INPUTS);
    return status;
}
