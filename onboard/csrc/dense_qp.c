#include "dense_qp.h"

#include "hpipm_d_dense_qp.h"
#include "hpipm_d_dense_qp_dim.h"
#include "hpipm_d_dense_qp_ipm.h"
#include "hpipm_d_dense_qp_sol.h"

enum { ITERATIONS = 30 };
#define FAR 1e3 /* stands in for a limit that is masked */

static void prepare(dense_qp *qp, struct d_dense_qp_dim *dim) {
    d_dense_qp_dim_create(dim, qp->dimensions);
    d_dense_qp_dim_set_all(qp->size, 0, qp->size, qp->rows, 0, 0, dim);
}

static void choose_options(dense_qp *qp, struct d_dense_qp_dim *dim,
                           struct d_dense_qp_ipm_arg *arg) {
    d_dense_qp_ipm_arg_create(dim, arg, qp->options);
    d_dense_qp_ipm_arg_set_default(SPEED, arg);
    arg->iter_max = ITERATIONS;
    arg->mu0 = 10, arg->res_g_max = 1e-4, arg->res_d_max = 1e-7, arg->res_m_max = 1e-7;
}

void open_qp(solve *s, dense_qp *qp, int size, int most_rows) {
    double **vectors[] = {&qp->gradient, &qp->room,        &qp->lower,  &qp->upper,
                          &qp->solution, &qp->multipliers, &qp->limits, &qp->mask};
    FOR(i, (int)(sizeof vectors / sizeof *vectors)) *vectors[i] = NEW(s, double, size + most_rows);
    qp->size = size, qp->rows = most_rows;
    qp->hessian = NEW(s, double, (size * size));
    qp->matrix = NEW(s, double, (size * most_rows));
    qp->indices = NEW(s, int, size);
    FOR(a, size) qp->indices[a] = a;

    struct d_dense_qp_dim dim;
    struct d_dense_qp_ipm_arg arg;
    qp->dimensions = take(s, d_dense_qp_dim_memsize());
    prepare(qp, &dim);
    qp->problem = take(s, d_dense_qp_memsize(&dim));
    qp->answer = take(s, d_dense_qp_sol_memsize(&dim));
    qp->options = take(s, d_dense_qp_ipm_arg_memsize(&dim));
    choose_options(qp, &dim, &arg);
    qp->work = take(s, d_dense_qp_ipm_ws_memsize(&dim, &arg) + 4096);
}

/* HPIPM takes an infinite limit as a finite one and a mask. */
static void mask_infinite(dense_qp *qp, const double *limits) {
    FOR(a, qp->size) {
        qp->mask[a] = isfinite(limits[a]) ? 1 : 0;
        qp->limits[a] = isfinite(limits[a]) ? limits[a] : copysign(FAR, limits[a]);
    }
}

/* Returns whether the solution is finite. HPIPM's status is no evidence either way. */
int solve_qp(solve *s, dense_qp *qp) {
    struct d_dense_qp_dim dim;
    struct d_dense_qp problem;
    struct d_dense_qp_sol answer;
    struct d_dense_qp_ipm_arg arg;
    struct d_dense_qp_ipm_ws work;
    int n = qp->size, m = qp->rows, iterations;
    prepare(qp, &dim);
    d_dense_qp_create(&dim, &problem, qp->problem);
    d_dense_qp_set_H(qp->hessian, &problem), d_dense_qp_set_g(qp->gradient, &problem);
    d_dense_qp_set_idxb(qp->indices, &problem);
    mask_infinite(qp, qp->lower);
    d_dense_qp_set_lb(qp->limits, &problem), d_dense_qp_set_lb_mask(qp->mask, &problem);
    mask_infinite(qp, qp->upper);
    d_dense_qp_set_ub(qp->limits, &problem), d_dense_qp_set_ub_mask(qp->mask, &problem);
    FOR(i, m) qp->limits[i] = qp->room[i] - FAR, qp->mask[i] = 0;
    d_dense_qp_set_C(qp->matrix, &problem), d_dense_qp_set_ug(qp->room, &problem);
    d_dense_qp_set_lg(qp->limits, &problem), d_dense_qp_set_lg_mask(qp->mask, &problem);

    d_dense_qp_sol_create(&dim, &answer, qp->answer);
    choose_options(qp, &dim, &arg);
    d_dense_qp_ipm_ws_create(&dim, &arg, &work, qp->work);
    d_dense_qp_ipm_solve(&problem, &answer, &arg, &work);
    d_dense_qp_ipm_get_iter(&work, &iterations);
    s->work_ns += iterations * (2000 + 30.0 * m + 0.035 * n * n * (m + n / 3.0) + 1.5 * n * m);

    double sum = 0;
    d_dense_qp_sol_get_v(&answer, qp->solution);
    COPY(qp->multipliers, answer.lam->pa + 2 * n + m, m); /* after those of lb, lg and ub */
    FOR(a, n) sum += qp->solution[a];
    FOR(i, m) sum += qp->multipliers[i];
    return isfinite(sum);
}
