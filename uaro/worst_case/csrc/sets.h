/* A set is centre + axes v, for v in a product of cubes, balls and polytopes; see uaro/sets.py.
 * `uaro export --target c` copies this file. */
#ifndef UARO_SETS_H
#define UARO_SETS_H

#include "vectors.h"

typedef enum { CUBE, BALL, POLYTOPE } shape_kind;

/* Where the coordinates of v from `first` on may lie. */
typedef struct {
    shape_kind kind;
    int first;
    int size;
    int face_count;
    int vertex_count;
    int sweeps;             /* of a projection */
    const double *faces;    /* faces v <= 1 */
    const double *vertices; /* as values of v */
} unit_shape;

typedef struct {
    int size;
    int wide_count;
    int part_count;
    bool is_box;
    const unit_shape *parts;
    const int *wide; /* for each coordinate of v, whether it has any effect */
    const double *centre;
    const double *lower;
    const double *upper;
    const double *axes;
} convex_set;

/* centre + axes v, wherever v is. */
static inline void set_image(const convex_set *set, const double *v, double *point) {
    for (int i = 0; i < set->size; i++) {
        const double *axes = set->axes + i * set->size;
        point[i] = set->centre[i] + (set->is_box ? axes[i] * v[i] : dot(axes, v, set->size));
    }
}

/* The same for a v inside, which rounding may not take out of the set. */
static inline void set_point(const convex_set *set, const double *v, double *point) {
    set_image(set, v, point);
    for (int i = 0; i < set->size; i++)
        point[i] = clamp(point[i], set->lower[i], set->upper[i]);
}

/* From a gradient in the point to the gradient in v. */
static inline void set_pull_back(const convex_set *set, const double *on_point, double *on_v) {
    for (int i = 0; i < set->size; i++) {
        on_v[i] = set->is_box ? on_point[i] * set->axes[i * set->size + i] : 0;
        for (int m = 0; !set->is_box && m < set->size; m++)
            on_v[i] += on_point[m] * set->axes[m * set->size + i];
    }
}

/* Dykstra's method comes close to the projection. Returns how far out that still is. */
static inline double approach_polytope(const unit_shape *part, double *v) {
    double pushes[ROOM_FOR(part->face_count + 1)];
    clear(pushes, part->face_count);
    bool moving = true;
    for (int pass = 0; pass < part->sweeps && moving; pass++) {
        moving = false;
        for (int f = 0; f < part->face_count; f++) {
            const double *face = part->faces + f * part->size;
            double beyond = (dot(v, face, part->size) - 1) / dot(face, face, part->size);
            double push = larger(0, pushes[f] + beyond);
            add_scaled(v, pushes[f] - push, face, part->size);
            moving = moving || push != pushes[f];
            pushes[f] = push;
        }
    }
    double reach = 1;
    for (int f = 0; f < part->face_count; f++)
        reach = larger(reach, dot(v, part->faces + f * part->size, part->size));
    return reach;
}

static inline void project_part(const unit_shape *part, double *v) {
    if (part->kind == CUBE) {
        for (int i = 0; i < part->size; i++)
            v[i] = clamp(v[i], -1, 1);
        return;
    }
    double reach =
        part->kind == BALL ? larger(1, sqrt(dot(v, v, part->size))) : approach_polytope(part, v);
    for (int i = 0; i < part->size; i++)
        v[i] /= reach;
}

static inline void set_project(const convex_set *set, double *v) {
    for (int i = 0; i < set->size; i++)
        if (!set->wide[i])
            v[i] = 0;
    for (int i = 0; i < set->part_count; i++)
        project_part(set->parts + i, v + set->parts[i].first);
}

static inline const double *furthest_vertex(const unit_shape *part, const double *direction) {
    const double *best = part->vertices;
    for (int index = 1; index < part->vertex_count; index++) {
        const double *vertex = part->vertices + index * part->size;
        if (dot(vertex, direction, part->size) > dot(best, direction, part->size))
            best = vertex;
    }
    return best;
}

static inline void support_part(const unit_shape *part, const int *wide, const double *direction,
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

/* The v that lies furthest along `direction`. Returns how far that is: the dual norm. */
static inline double set_support(const convex_set *set, const double *direction, double *v) {
    for (int i = 0; i < set->part_count; i++) {
        int first = set->parts[i].first;
        support_part(set->parts + i, set->wide + first, direction + first, v + first);
    }
    return dot(direction, v, set->size);
}

#endif
