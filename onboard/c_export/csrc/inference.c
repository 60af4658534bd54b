/* The disturbance that best explains the last step, brought into W. A plan branches on w only
 * where its effect is nearly linear, so one start is enough. */
static void infer(const uaro_policy_flight *flight, const double *state, double *w) {
    disturbance_fit fit = {
        .step = {flight, state},
        .nx = NX,
        .nw = NW,
        .end = state,
        .centre = W_CENTRE,
        .axes = W_AXES,
        .face_count = FACE_COUNT,
        .faces = FACES,
        .tolerance = TOLERANCE,
        .enough = ENOUGH,
        .probe = PROBE,
        .iterations = FIT_ITERATIONS,
    };
    double v[NW] = {0};
    double residual[NX];
    fit_disturbance(&fit, 1, v, residual);
    if (!is_within(&fit, residual, EXACT))
        fit_disturbance(&fit, 0, v, residual);
    project(v);
    disturbance_at(&fit, v, w);
}
