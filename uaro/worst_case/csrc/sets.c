#include "sets.h"

#include "vectors.h"

enum { PROJECTION_SWEEPS = 20 };

void set_image(const convex_set *set, const double *v, double *point) {
    for (int i = 0; i < set->size; i++) {
        const double *axes = set->axes + i * set->size;
        point[i] = set->centre[i] + (set->kind == CUBE ? axes[i] * v[i] : dot(axes, v, set->size));
    }
}

void set_point(const convex_set *set, const double *v, double *point) {
    set_image(set, v, point);
    for (int i = 0; i < set->size; i++)
        point[i] = clamp(point[i], set->lower[i], set->upper[i]);
}

void set_pull_back(const convex_set *set, const double *on_point, double *on_v) {
    for (int i = 0; i < set->size; i++) {
        on_v[i] = set->kind == CUBE ? on_point[i] * set->axes[i * set->size + i] : 0;
        for (int m = 0; set->kind != CUBE && m < set->size; m++)
            on_v[i] += on_point[m] * set->axes[m * set->size + i];
    }
}

/* Dykstra's method comes close to the projection. Returns how far out that still is. */
static double approach_polytope(const convex_set *set, double *v) {
    double pushes[set->face_count + 1];
    clear(pushes, set->face_count);
    bool moving = true;
    for (int pass = 0; pass < PROJECTION_SWEEPS && moving; pass++) {
        moving = false;
        for (int f = 0; f < set->face_count; f++) {
            const double *face = set->faces + f * set->size;
            double beyond = (dot(v, face, set->size) - 1) / dot(face, face, set->size);
            double push = larger(0, pushes[f] + beyond);
            add_scaled(v, pushes[f] - push, face, set->size);
            moving = moving || push != pushes[f];
            pushes[f] = push;
        }
    }
    double reach = 1;
    for (int f = 0; f < set->face_count; f++)
        reach = larger(reach, dot(v, set->faces + f * set->size, set->size));
    return reach;
}

void set_project(const convex_set *set, double *v) {
    if (set->kind == PRODUCT) {
        for (int i = 0, first = 0; i < set->part_count; first += set->parts[i++].size)
            set_project(set->parts + i, v + first);
        return;
    }
    for (int i = 0; i < set->size; i++) {
        if (!set->wide[i])
            v[i] = 0;
        else if (set->kind == CUBE)
            v[i] = clamp(v[i], -1, 1);
    }
    if (set->kind == CUBE)
        return;
    double reach =
        set->kind == BALL ? larger(1, sqrt(dot(v, v, set->size))) : approach_polytope(set, v);
    for (int i = 0; i < set->size; i++)
        v[i] /= reach;
}

static const double *furthest_vertex(const convex_set *set, const double *direction) {
    const double *best = set->vertices;
    for (int index = 1; index < set->vertex_count; index++) {
        const double *vertex = set->vertices + index * set->size;
        if (dot(vertex, direction, set->size) > dot(best, direction, set->size))
            best = vertex;
    }
    return best;
}

double set_support(const convex_set *set, const double *direction, double *v) {
    if (set->kind == PRODUCT) {
        for (int i = 0, first = 0; i < set->part_count; first += set->parts[i++].size)
            set_support(set->parts + i, direction + first, v + first);
    } else if (set->kind == POLYTOPE) {
        copy(v, furthest_vertex(set, direction), set->size);
    } else if (set->kind == BALL) {
        double length = sqrt(dot(direction, direction, set->size));
        for (int i = 0; i < set->size; i++)
            v[i] = length > 0 ? direction[i] / length : 0;
    } else {
        for (int i = 0; i < set->size; i++)
            v[i] = !set->wide[i] ? 0 : direction[i] < 0 ? -1 : 1;
    }
    return dot(direction, v, set->size);
}
