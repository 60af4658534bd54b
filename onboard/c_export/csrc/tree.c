/* The scenario tree. A flight falls between the branches, so it has a share of each node. */

typedef struct {
    int first; /* the first branch with a share */
    double shares[3];
} spline_value;

/* An axis has its first and its last knot twice. */
static int piece_count(int axis) {
    return FIRST_KNOT[axis + 1] - FIRST_KNOT[axis] - 3;
}

/* The B-spline along one axis at z. Its outer pieces continue outward. */
static spline_value spline_at(int axis, double z) {
    const double *knots = KNOTS + FIRST_KNOT[axis];
    int piece = 0;
    while (piece + 1 < piece_count(axis) && knots[piece + 2] < z)
        piece++;
    double before = knots[piece];
    double left = knots[piece + 1];
    double right = knots[piece + 2];
    double after = knots[piece + 3];
    spline_value value = {piece, {0, 0, 0}};
    if (DEGREES[axis] == 1) {
        value.shares[1] = (z - left) / (right - left);
        value.shares[0] = 1 - value.shares[1];
        return value;
    }
    value.shares[0] = (z - right) * (z - right) / (right - before) / (right - left);
    value.shares[2] = (z - left) * (z - left) / (after - left) / (right - left);
    value.shares[1] = 1 - value.shares[0] - value.shares[2];
    return value;
}

/* Divide each node's share among its branches. Going backward, no share is lost unread. */
static void split(uaro_policy_flight *flight, int axis, double z) {
    spline_value value = spline_at(axis, z);
    int branches = piece_count(axis) + DEGREES[axis];
    for (int node = flight->nodes - 1; node >= 0; node--) {
        double share = flight->shares[node];
        double *children = flight->shares + node * branches;
        for (int branch = 0; branch < branches; branch++)
            children[branch] = 0;
        for (int i = 0; i <= DEGREES[axis]; i++)
            children[value.first + i] = share * value.shares[i];
    }
    flight->nodes *= branches;
}

/* Go down one level, by what the last step's disturbance did. */
static void descend(uaro_policy_flight *flight, const double *state) {
    double seen[2 * NX + NU + NW] = {0};
    copy(seen, state, NX);
    copy(seen + NX, flight->last_state, NX);
    copy(seen + 2 * NX, flight->last_input, NU);
#if INFERS_DISTURBANCES
    infer(flight, state, seen + 2 * NX + NU);
#endif
    for (int axis = FIRST_AXIS[flight->step - 1]; axis < FIRST_AXIS[flight->step]; axis++)
        split(flight, axis, dot(READINGS[axis], seen, 2 * NX + NU + NW));
}
