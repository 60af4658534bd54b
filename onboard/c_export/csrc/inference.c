/* Which disturbance acted: Gauss-Newton from the centre of W, in coordinates v that make W a unit
 * shape. A plan branches on w only where its effect is nearly linear, so one start is enough. */

#define FIT_ITERATIONS 12
#define PROBE 1e-6
#define SHORTEST_MOVE 1e-10
#define RIDGE 1e-12 /* of the normal matrix's trace, for a side of W that has no width */

static void disturbance_at(const double *v, double *w) {
    for (int i = 0; i < NW; i++)
        w[i] = W_CENTRE[i] + dot(W_AXES[i], v, NW);
}

/* For implicit dynamics, the root that Newton's method reaches from the measured state. */
static void respond(const uaro_policy_flight *flight, const double *state, const double *w,
                    double *next) {
    copy(next, state, NX);
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        double guess[NX];
        copy(guess, next, NX);
        dynamics(flight->step - 1, flight->last_state, flight->last_input, w, guess, next);
        int settled = 0;
        for (int i = 0; i < NX; i++)
            settled += fabs(next[i] - guess[i]) <= ROOT_TOLERANCE * (1 + fabs(guess[i]));
        if (settled == NX)
            return;
    }
}

/* What v leaves unexplained, in units of each state's tolerance. */
static void miss(const uaro_policy_flight *flight, const double *state, const double *v,
                 double *residual) {
    double w[NW];
    disturbance_at(v, w);
    respond(flight, state, w, residual);
    for (int i = 0; i < NX; i++)
        residual[i] = (state[i] - residual[i]) / TOLERANCE[i];
}

/* Gauss-Jordan elimination, for a positive definite matrix. The solution replaces `right`. */
static void solve(double matrix[NW][NW], double *right) {
    for (int i = 0; i < NW; i++) {
        for (int row = 0; row < NW; row++) {
            if (row == i)
                continue;
            double factor = matrix[row][i] / matrix[i][i];
            for (int column = 0; column < NW; column++)
                matrix[row][column] -= factor * matrix[i][column];
            right[row] -= factor * right[i];
        }
    }
    for (int i = 0; i < NW; i++)
        right[i] /= matrix[i][i];
}

static void gauss_newton_move(const uaro_policy_flight *flight, const double *state,
                              const double *v, const double *residual, double *move) {
    double slopes[NW][NX];
    double normal[NW][NW];
    double trace = 0;
    for (int i = 0; i < NW; i++) {
        double probed[NW];
        double probe = v[i] > 0 ? -PROBE : PROBE; /* inward: the model may be undefined outside W */
        copy(probed, v, NW);
        probed[i] += probe;
        miss(flight, state, probed, slopes[i]);
        for (int m = 0; m < NX; m++)
            slopes[i][m] = (residual[m] - slopes[i][m]) / probe;
        move[i] = dot(slopes[i], residual, NX);
        trace += dot(slopes[i], slopes[i], NX);
    }
    for (int i = 0; i < NW; i++) {
        for (int m = 0; m < NW; m++)
            normal[i][m] = dot(slopes[i], slopes[m], NX);
        normal[i][i] += RIDGE * trace;
    }
    solve(normal, move);
}

/* The disturbance that best explains the last step, brought into W. */
static void infer(const uaro_policy_flight *flight, const double *state, double *w) {
    double v[NW] = {0};
    double move[NW] = {0};
    double least = HUGE_VAL;
    for (int iteration = 0; iteration < FIT_ITERATIONS; iteration++) {
        double trial[NW];
        double residual[NX];
        for (int i = 0; i < NW; i++)
            trial[i] = v[i] + move[i];
        miss(flight, state, trial, residual);
        double missed = dot(residual, residual, NX);
        if (missed < least) {
            least = missed;
            copy(v, trial, NW);
            gauss_newton_move(flight, state, v, residual, move);
        } else {
            for (int i = 0; i < NW; i++)
                move[i] /= 2;
        }
        if (!(dot(move, move, NW) > SHORTEST_MOVE * SHORTEST_MOVE))
            break;
    }
    project(v);
    disturbance_at(v, w);
}
