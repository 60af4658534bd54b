#include "region.h"

enum { MULTIPLIER_STEPS = 40, PIVOTS_PER_ENTRY = 6, PROJECTION_SWEEPS = 50 };
#define ON_FACE 1e-10 /* of the sizes in a face's inequality */
#define STEEP 1e6     /* a multiplier this much too large shows that the box misses the set */

static bool narrow_to_ball(int size, interval *sides) {
    double total = 0;
    for (int i = 0; i < size; i++)
        total = sum_down(total, iv_square(sides[i]).lo);
    if (total > 1)
        return false;
    for (int i = 0; i < size; i++) {
        double room = sum_up(sum_up(1, -total), iv_square(sides[i]).lo);
        sides[i] = iv_meet(sides[i], within(above(sqrt(room))));
        if (iv_is_empty(sides[i]))
            return false;
    }
    return true;
}

static bool narrow_to_face(int size, const double *normal, double offset, interval *sides) {
    double total = 0;
    for (int i = 0; i < size; i++)
        total = sum_down(total, iv_scale(sides[i], normal[i]).lo);
    if (total > offset)
        return false;
    for (int i = 0; i < size; i++) {
        double room = sum_up(sum_up(offset, -total), iv_scale(sides[i], normal[i]).lo);
        interval end = iv_divide(exactly(room), exactly(normal[i]));
        if (normal[i] > 0 && end.hi < sides[i].hi)
            sides[i].hi = end.hi;
        if (normal[i] < 0 && end.lo > sides[i].lo)
            sides[i].lo = end.lo;
        if (iv_is_empty(sides[i]))
            return false;
    }
    return true;
}

bool region_narrow(const region *set, interval *sides) {
    for (int i = 0, at = 0; i < set->part_count; at += set->parts[i++].size)
        if (!region_narrow(set->parts + i, sides + at))
            return false;
    if (set->kind == REGION_BALL)
        return narrow_to_ball(set->size, sides);
    for (int face = 0; face < set->faces; face++)
        if (!narrow_to_face(set->size, set->matrix + face * set->size, set->offsets[face], sides))
            return false;
    return true;
}

/* A set's coordinates as middle + radius t, and the quadratic along each. */
typedef struct {
    int size;
    int dimensions[MOST_ENTRIES]; /* -1 for a point */
    double middles[MOST_ENTRIES], radii[MOST_ENTRIES];
    double slopes[MOST_ENTRIES], bends[MOST_ENTRIES];
} block;

static void read_block(block *part, const interval *sides, int first, const basis *b,
                       const quadratic *q) {
    for (int i = 0; i < part->size; i++) {
        part->dimensions[i] = -1;
        part->middles[i] = sides[i].lo;
        part->radii[i] = 0;
        part->slopes[i] = 0;
        part->bends[i] = 0;
    }
    for (int d = 0; d < q->n; d++) {
        int i = b->dimensions[d].coordinate - first;
        if (i < 0 || i >= part->size)
            continue;
        part->dimensions[i] = d;
        part->middles[i] = b->dimensions[d].middle;
        part->radii[i] = b->dimensions[d].radius;
        part->slopes[i] = q->slopes[d];
        part->bends[i] = q->bends[d];
        for (int other = 0; other < q->n; other++)
            part->bends[i] += fabs(q->cross[d * q->n + other]) / 2;
    }
}

/* Subtracts linear v + square v^2, for the block's coordinate v. */
static void subtract_along(const block *part, int i, double linear, double square, quadratic *q) {
    double middle = part->middles[i];
    double radius = part->radii[i];
    double reach = fabs(middle) + radius;
    q->constant -= (linear + square * middle) * middle;
    q->size += (fabs(linear) + square * reach) * reach;
    if (part->dimensions[i] >= 0) {
        q->slopes[part->dimensions[i]] -= (linear + 2 * square * middle) * radius;
        q->bends[part->dimensions[i]] -= square * radius * radius;
    }
}

/* Whether the penalised quadratic still has its maximum outside the ball. */
static bool pushes_outward(const block *part, double multiplier) {
    double squares = 0;
    for (int i = 0; i < part->size; i++) {
        double radius = part->radii[i];
        double slope = part->slopes[i] - 2 * multiplier * part->middles[i] * radius;
        double bend = part->bends[i] - multiplier * radius * radius;
        double t = bend < 0 ? smaller(larger(-slope / (2 * bend), -1), 1) : copysign(1, slope);
        squares += (part->middles[i] + radius * t) * (part->middles[i] + radius * t);
    }
    return squares > 1;
}

static void penalise_ball(const block *part, quadratic *q) {
    interval multiplier = {0, 0};
    for (int i = 0; i < part->size; i++)
        if (part->radii[i] > 0)
            multiplier.hi += (fabs(part->slopes[i]) + fabs(part->bends[i])) / part->radii[i];
    if (!pushes_outward(part, 0) || !iv_is_bounded(multiplier))
        return;
    for (int step = 0; step < MULTIPLIER_STEPS / 2 && pushes_outward(part, multiplier.hi); step++)
        multiplier.hi *= 2;
    for (int step = 0; step < MULTIPLIER_STEPS; step++) {
        if (pushes_outward(part, iv_middle(multiplier)))
            multiplier.lo = iv_middle(multiplier);
        else
            multiplier.hi = iv_middle(multiplier);
    }
    q->constant += multiplier.hi;
    q->size += multiplier.hi;
    for (int i = 0; i < part->size; i++)
        subtract_along(part, i, 0, multiplier.hi, q);
}

/* The dual simplex method on the linear part: a vertex, and the faces that meet in it. */
typedef struct {
    double t[MOST_ENTRIES];
    int faces[MOST_ENTRIES]; /* of the polytope, or -1 for one of the box */
    double multipliers[MOST_ENTRIES];
    double edges[MOST_ENTRIES][MOST_ENTRIES]; /* each crosses its own face by 1, and no other */
} vertex;

typedef struct {
    int face;
    double excess;
    double normal[MOST_ENTRIES];
} cut;

static cut deepest_cut(const region *set, const block *part, const vertex *at) {
    cut deepest = {.face = -1};
    double depth = 1e-9;
    for (int face = -part->size; face < set->faces; face++) {
        cut trial = {.face = -1};
        double length = 0;
        if (face < 0) {
            trial.normal[-face - 1] = copysign(1, at->t[-face - 1]);
            trial.excess = fabs(at->t[-face - 1]) - 1;
            length = 1;
        } else {
            trial.face = face;
            trial.excess = -set->offsets[face];
            for (int i = 0; i < part->size; i++) {
                double entry = set->matrix[face * part->size + i];
                trial.normal[i] = entry * part->radii[i];
                trial.excess += entry * part->middles[i] + trial.normal[i] * at->t[i];
                length += fabs(trial.normal[i]);
            }
        }
        if (length > 0 && trial.excess > depth * length) {
            depth = trial.excess / length;
            deepest = trial;
        }
    }
    return deepest;
}

/* Brings the cut's face into the vertex. If none can leave, returns the cut's own multiplier. */
static double pivot(vertex *at, int n, const cut *entering, double steep) {
    double rates[MOST_ENTRIES];
    int leaving = -1;
    double step = steep / entering->excess;
    for (int j = 0; j < n; j++) {
        rates[j] = 0;
        for (int i = 0; i < n; i++)
            rates[j] += entering->normal[i] * at->edges[j][i];
        if (rates[j] > 0 && at->multipliers[j] < step * rates[j]) {
            step = at->multipliers[j] / rates[j];
            leaving = j;
        }
    }
    for (int j = 0; j < n; j++)
        at->multipliers[j] = larger(at->multipliers[j] - step * rates[j], 0);
    if (leaving < 0)
        return step;
    at->multipliers[leaving] = step;
    at->faces[leaving] = entering->face;
    for (int i = 0; i < n; i++) {
        at->edges[leaving][i] /= rates[leaving];
        at->t[i] -= entering->excess * at->edges[leaving][i];
        for (int j = 0; j < n; j++)
            if (j != leaving)
                at->edges[j][i] -= rates[j] * at->edges[leaving][i];
    }
    return 0;
}

static void subtract_face(const region *set, const block *part, int face, double multiplier,
                          quadratic *q) {
    if (face < 0 || !(multiplier > 0 && multiplier <= LARGEST_VALUE))
        return;
    q->constant += multiplier * set->offsets[face];
    q->size += multiplier * fabs(set->offsets[face]);
    for (int i = 0; i < part->size; i++)
        subtract_along(part, i, multiplier * set->matrix[face * part->size + i], 0, q);
}

static void penalise_polytope(const region *set, const block *part, quadratic *q) {
    int n = part->size;
    vertex at;
    double steep = UNDERFLOW_PAD;
    for (int j = 0; j < n; j++) {
        at.t[j] = copysign(1, part->slopes[j]);
        at.faces[j] = -1;
        at.multipliers[j] = fabs(part->slopes[j]);
        for (int i = 0; i < n; i++)
            at.edges[j][i] = i == j ? at.t[j] : 0;
        steep += STEEP * fabs(part->slopes[j]);
    }
    for (int turn = 0; turn < PIVOTS_PER_ENTRY * n; turn++) {
        cut entering = deepest_cut(set, part, &at);
        if (entering.excess == 0)
            break;
        double own = pivot(&at, n, &entering, steep);
        subtract_face(set, part, entering.face, own, q);
        if (own != 0)
            break;
    }
    for (int j = 0; j < n; j++)
        subtract_face(set, part, at.faces[j], at.multipliers[j], q);
}

void region_penalise(const region *set, const interval *sides, int first, const basis *b,
                     quadratic *q) {
    for (int i = 0, at = 0; i < set->part_count; at += set->parts[i++].size)
        region_penalise(set->parts + i, sides + at, first + at, b, q);
    if (set->kind == REGION_BOX || set->kind == REGION_PRODUCT)
        return;
    block part;
    part.size = set->size;
    read_block(&part, sides, first, b, q);
    double constant = q->constant;
    double size = q->size;
    q->constant = 0;
    q->size = 0;
    if (set->kind == REGION_BALL)
        penalise_ball(&part, q);
    else
        penalise_polytope(set, &part, q);
    /* No coefficient took more than this many roundings, each by less than the size. */
    double roundings = (set->size + 2.0) * (set->size + 2.0) + 8;
    q->constant += constant;
    q->remainder = padded(q->remainder + roundings * ROUNDING * (size + q->size), roundings);
    q->size += size;
}

/* Projects on the face if the point is outside it, and says whether it was. */
static bool enter_face(int size, const double *normal, double offset, interval *point) {
    double excess = -offset;
    double sizes = fabs(offset);
    double squares = 0;
    for (int i = 0; i < size; i++) {
        excess += normal[i] * point[i].lo;
        sizes += fabs(normal[i] * point[i].lo);
        squares += normal[i] * normal[i];
    }
    for (int i = 0; i < size && excess > 0 && squares > 0; i++)
        point[i] = exactly(point[i].lo - excess / squares * normal[i]);
    return excess > ON_FACE * sizes;
}

bool region_enter(const region *set, interval *point) {
    for (int i = 0, at = 0; i < set->part_count; at += set->parts[i++].size)
        if (!region_enter(set->parts + i, point + at))
            return false;
    if (set->kind == REGION_BALL) {
        double squares = 0;
        for (int i = 0; i < set->size; i++)
            squares += point[i].lo * point[i].lo;
        for (int i = 0; i < set->size && squares > 1; i++)
            point[i] = exactly(point[i].lo / sqrt(squares));
    }
    for (int sweep = 0; sweep < PROJECTION_SWEEPS; sweep++) {
        bool outside = false;
        for (int face = 0; face < set->faces; face++)
            outside |=
                enter_face(set->size, set->matrix + face * set->size, set->offsets[face], point);
        if (!outside)
            return true;
    }
    return false;
}
