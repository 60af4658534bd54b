/* W is centre + axes v, for v in a cube, a ball or a polytope; see uaro/sets.py. */
#include "internal.h"

enum { PROJECTION_SWEEPS = 20 };

int is_wide(const description *d, int i) {
    FOR(j, d->nw)
        if (d->axes[j * d->nw + i] != 0) return 1;
    return 0;
}

void to_unit(const description *d, const double *w, double *v) {
    FOR(i, d->nw) {
        v[i] = 0;
        FOR(j, d->nw) v[i] += d->inverse_axes[i * d->nw + j] * (w[j] - d->centre[j]);
    }
}

void from_unit(const description *d, const double *v, double *w) {
    FOR(i, d->nw) {
        double sum = d->centre[i];
        FOR(j, d->nw) sum += d->axes[i * d->nw + j] * v[j];
        w[i] = sum < d->w_lower[i] ? d->w_lower[i] : sum > d->w_upper[i] ? d->w_upper[i] : sum;
    }
}

static double dot(const double *a, const double *b, int n) {
    double sum = 0;
    FOR(i, n) sum += a[i] * b[i];
    return sum;
}

/* Dykstra's method comes close to the projection. Returns how far out that still is. */
static double approach_polytope(const description *d, double *v) {
    double pushes[d->face_count + 1], reach = 1;
    ZERO(pushes, d->face_count);
    FOR(pass, PROJECTION_SWEEPS)
        FOR(f, d->face_count) {
            const double *face = d->faces + f * d->nw;
            double push = fmax(0, pushes[f] + (dot(v, face, d->nw) - 1) / dot(face, face, d->nw));
            FOR(i, d->nw) v[i] -= (push - pushes[f]) * face[i];
            pushes[f] = push;
        }
    FOR(f, d->face_count) reach = fmax(reach, dot(v, d->faces + f * d->nw, d->nw));
    return reach;
}

void project_unit(const description *d, double *v) {
    if (d->kind == CUBE) {
        FOR(i, d->nw) v[i] = v[i] < -1 ? -1 : v[i] > 1 ? 1 : v[i];
        return;
    }
    FOR(i, d->nw)
        if (!is_wide(d, i)) v[i] = 0;
    double reach = d->kind == BALL ? fmax(1, sqrt(dot(v, v, d->nw))) : approach_polytope(d, v);
    FOR(i, d->nw) v[i] /= reach;
}
