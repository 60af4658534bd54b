/* A set is centre + axes v, for v in a cube, a ball, a polytope or a product of them; see
 * uaro/sets.py. */
#ifndef UARO_SETS_H
#define UARO_SETS_H

typedef enum { CUBE, BALL, POLYTOPE, PRODUCT } set_kind;

typedef struct convex_set {
    set_kind kind;
    int size;
    int wide_count;
    int face_count;
    int vertex_count;
    int part_count;
    struct convex_set *parts; /* of a product, one after the other */
    const int *wide;          /* for each coordinate of v, whether it has any effect */
    const double *centre;
    const double *lower;
    const double *upper;
    const double *axes;
    const double *faces;    /* faces v ≤ 1 */
    const double *vertices; /* as values of v */
} convex_set;

/* centre + axes v, wherever v is. */
void set_image(const convex_set *set, const double *v, double *point);

/* The same for a v inside, which rounding may not take out of the set. */
void set_point(const convex_set *set, const double *v, double *point);

/* From a gradient in the point to the gradient in v. */
void set_pull_back(const convex_set *set, const double *on_point, double *on_v);

void set_project(const convex_set *set, double *v);

/* The v that lies furthest along `direction`. Returns how far that is: the dual norm. */
double set_support(const convex_set *set, const double *direction, double *v);

#endif
