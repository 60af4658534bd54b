#include "support.h"

static const double *furthest_vertex(const unit_shape *part, const double *direction) {
    const double *best = part->vertices;
    for (int index = 1; index < part->vertex_count; index++) {
        const double *vertex = part->vertices + index * part->size;
        if (dot(vertex, direction, part->size) > dot(best, direction, part->size))
            best = vertex;
    }
    return best;
}

static void support_part(const unit_shape *part, const int *wide, const double *direction,
                         double *v) {
    if (part->kind == POLYTOPE) {
        copy(v, furthest_vertex(part, direction), part->size);
    } else if (part->kind == BALL) {
        double length = sqrt(dot(direction, direction, part->size));
        for (int i = 0; i < part->size; i++)
            v[i] = length > 0 ? direction[i] / length : 0;
    } else {
        for (int i = 0; i < part->size; i++)
            v[i] = !wide[i] ? 0 : direction[i] < 0 ? -1 : 1;
    }
}

double set_support(const convex_set *set, const double *direction, double *v) {
    for (int i = 0; i < set->part_count; i++) {
        int first = set->parts[i].first;
        support_part(set->parts + i, set->wide + first, direction + first, v + first);
    }
    return dot(direction, v, set->size);
}
