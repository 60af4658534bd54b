/* On each direction:  z <- z + L (y - C z),  u = nominal input + K (z - nominal state). */
enum { DIRECTIONS = 3, KINDS = 4, PLACE = 0, SPEED = 1, THRUST = 2, WIND = 3 };

typedef double state_by_kind[KINDS][DIRECTIONS];

/* The estimate comes first in the flight's state, and the nominal path second. */
static double *entry(uaro_policy_flight *flight, int part, int kind, int direction) {
    return &flight->last_state[(part * KINDS + kind) * DIRECTIONS + direction];
}

static void advance(uaro_policy_flight *flight, int part, const double input[DIRECTIONS]) {
    state_by_kind next;
    for (int d = 0; d < DIRECTIONS; d++) {
        for (int row = 0; row < KINDS; row++) {
            next[row][d] = MODEL[row][KINDS][d] * input[d];
            for (int kind = 0; kind < KINDS; kind++)
                next[row][d] += MODEL[row][kind][d] * *entry(flight, part, kind, d);
        }
        for (int row = 0; row < KINDS; row++)
            *entry(flight, part, row, d) = next[row][d];
    }
}

static void take_in(uaro_policy_flight *flight, const double state[UARO_POLICY_STATES]) {
    for (int d = 0; d < DIRECTIONS; d++) {
        if (flight->step == 0) {
            *entry(flight, 0, PLACE, d) = state[d];
            *entry(flight, 0, SPEED, d) = state[DIRECTIONS + d];
        }
        double place_miss = state[d] - *entry(flight, 0, PLACE, d);
        double speed_miss = state[DIRECTIONS + d] - *entry(flight, 0, SPEED, d);
        for (int kind = 0; kind < KINDS; kind++) {
            *entry(flight, 0, kind, d) +=
                CORRECTION[kind][PLACE][d] * place_miss + CORRECTION[kind][SPEED][d] * speed_miss;
        }
    }
}

/* The height has the first claim on the thrust. */
static void clip(double input[DIRECTIONS]) {
    double lift = fmin(fmax(GRAVITY + input[2], LEAST_THRUST), MOST_THRUST);
    double room = fmin(lift * TAN_OF_LEAN, sqrt(MOST_THRUST * MOST_THRUST - lift * lift));
    double level = hypot(input[0], input[1]);
    if (level > room) {
        input[0] *= room / level;
        input[1] *= room / level;
    }
    input[2] = lift - GRAVITY;
}

void uaro_policy_reset(uaro_policy_flight *flight) {
    static const uaro_policy_flight empty;
    *flight = empty;
    for (int d = 0; d < DIRECTIONS; d++)
        *entry(flight, 1, PLACE, d) = START[d];
}

void uaro_policy_tell_wind(uaro_policy_flight *flight, double north, double east) {
    const double wind[2] = {north, east};
    if (flight->step != 0 || !(hypot(north, east) <= LARGEST_VALUE))
        return;
    for (int d = 0; d < 2; d++) {
        *entry(flight, 0, THRUST, d) = -wind[d];
        *entry(flight, 0, WIND, d) = wind[d];
    }
}

uaro_policy_status uaro_policy_step(uaro_policy_flight *flight,
                                    const double state[UARO_POLICY_STATES],
                                    double input[UARO_POLICY_INPUTS]) {
    double measured[UARO_POLICY_STATES];
    if (flight->step < 0 || flight->step >= UARO_POLICY_STEPS)
        return UARO_POLICY_FINISHED;
    for (int i = 0; i < UARO_POLICY_STATES; i++) {
        if (!isfinite(state[i]))
            return UARO_POLICY_NOT_FINITE;
        measured[i] = fmin(fmax(state[i], -LARGEST_VALUE), LARGEST_VALUE);
    }
    take_in(flight, measured);
    for (int d = 0; d < DIRECTIONS; d++) {
        input[d] = NOMINAL_INPUTS[flight->step][d];
        for (int kind = 0; kind < KINDS; kind++)
            input[d] +=
                FEEDBACK[kind][d] * (*entry(flight, 0, kind, d) - *entry(flight, 1, kind, d));
    }
    clip(input);
    advance(flight, 0, input);
    advance(flight, 1, NOMINAL_INPUTS[flight->step]);
    flight->step++;
    return UARO_POLICY_DECIDED;
}
