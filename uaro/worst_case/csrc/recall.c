#include "recall.h"

/* What step j - 1 copied into a state of step j. No state is a copy of an input. */
static double *original(const problem *p, path of, int j, int source) {
    if (source < p->nx)
        return of.xs + (j - 1) * p->nx + source;
    return of.ws + (j - 1) * p->nw + source - p->nx - p->nu;
}

void recall(const problem *p, int k, const double *measurements, path of) {
    for (int j = 0; j <= k; j++) {
        double *z = of.xs + j * p->nx;
        for (int i = 0; i < p->nx; i++) {
            state_role role = p->roles[i];
            if (role.own)
                z[i] = measurements ? measurements[j * p->nx + i] : 0;
            else if (j > 0 && role.copies != NONE)
                z[i] = *original(p, of, j, role.copies);
            if (role.adds_to != NONE)
                z[role.adds_to] -= z[i];
        }
    }
}

void recall_adjoint(const problem *p, int k, path on) {
    for (int j = k; j >= 0; j--) {
        double *z = on.xs + j * p->nx;
        for (int i = p->nx - 1; i >= 0; i--) {
            state_role role = p->roles[i];
            if (role.adds_to != NONE)
                z[i] -= z[role.adds_to];
            if (role.own)
                z[i] = 0;
            else if (j > 0 && role.copies != NONE)
                *original(p, on, j, role.copies) += z[i];
        }
    }
}

/* For each own state, its miss of the measurement, and the entry that takes up the last miss: the
 * state itself if its sensor is the better, and otherwise its noise. */
static void find_misses(const problem *p, const double *seen, const double *z, double *misses,
                        int *last) {
    for (int i = 0; i < p->nx; i++) {
        int state = p->roles[i].own ? i : p->roles[i].adds_to;
        if (p->roles[i].own)
            misses[i] = seen ? seen[i] : 0;
        if (state != NONE)
            misses[state] -= z[i];
        bool noise = state != NONE && p->roles[i].copies >= p->nx;
        if (p->roles[i].own || (noise && !p->roles[state].sensed))
            last[state] = i;
    }
}

void correct_replayed(const problem *p, const double *seen, bool present, double *z) {
    double misses[MAX_SIZE];
    int last[MAX_SIZE];
    find_misses(p, seen, z, misses, last);
    for (int i = 0; i < p->own_states; i++) {
        double correction = dot(p->correction + i * p->own_states, misses, p->own_states);
        z[i] += correction;
        if (present)
            z[last[i]] += misses[i] - correction;
    }
    for (int i = 0; i < p->nx; i++)
        if (p->roles[i].estimate)
            z[i] = seen ? seen[i] : 0;
}

void correct_replayed_adjoint(const problem *p, bool present, double *on) {
    double on_misses[MAX_SIZE];
    int last[MAX_SIZE];
    find_misses(p, NULL, on, on_misses, last);
    clear(on_misses, p->own_states);
    for (int i = 0; i < p->own_states; i++) {
        double on_rest = present ? on[last[i]] : 0;
        add_scaled(on_misses, on[i] - on_rest, p->correction + i * p->own_states, p->own_states);
        on_misses[i] += on_rest;
    }
    for (int i = 0; i < p->nx; i++) {
        int state = p->roles[i].own ? i : p->roles[i].adds_to;
        if (state != NONE)
            on[i] -= on_misses[state];
        if (p->roles[i].estimate)
            on[i] = 0;
    }
}
