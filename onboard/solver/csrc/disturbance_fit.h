/* Which disturbance explains a step: Gauss-Newton's method, in coordinates v that make W a unit
 * shape. The onboard solver includes this text, and `uaro export --c` copies it. Each first defines
 * `dot`, `copy` and `clamp`, FIT_STATES and FIT_ENTRIES for the most entries of a state and of a
 * disturbance, and a `fit_step` whose end under a disturbance `respond_to` gives. */

#define LONGEST_MOVE 1e3
#define SHORTEST_MOVE 1e-9
#define STALLED (1 - 1e-6) /* of the last miss */
#define RIDGE 1e-12        /* of the normal matrix's trace, for a w that the states do not reveal */
#define LEAST_RIDGE 1e-200
#define ROUNDS_PER_ENTRY 6
#define HALVINGS 80 /* of a price, before it counts as none */
#define BISECTIONS 30

typedef struct {
    fit_step step;
    int nx;
    int nw;
    const double *end; /* as measured */
    const double *centre;
    const double *axes;
    int face_count; /* W is faces v <= 1, or with no faces a ball */
    const double *faces;
    const double *tolerance; /* for each state, the unit of its miss */
    const double *enough;    /* and a miss that needs no better fit */
    double probe;            /* the move in v over which a slope is taken */
    int iterations;
} disturbance_fit;

/* The squared miss after a move d is about d' normal d - 2 pull' d, and a constant. */
typedef struct {
    int size;
    double normal[FIT_ENTRIES][FIT_ENTRIES];
    double pull[FIT_ENTRIES];
    double trace;
} parabola;

/* The faces that a move keeps to, and an orthogonal basis that spans them in that order. */
typedef struct {
    int count;
    const double *faces[FIT_ENTRIES];
    double basis[FIT_ENTRIES][FIT_ENTRIES];
} active_set;

static void disturbance_at(const disturbance_fit *f, const double *v, double *w) {
    for (int i = 0; i < f->nw; i++)
        w[i] = f->centre[i] + dot(f->axes + i * f->nw, v, f->nw);
}

/* The step's end less the response to v, which may be outside W. Returns its weighted square. */
static double miss(const disturbance_fit *f, const double *v, double *residual) {
    double w[FIT_ENTRIES] = {0};
    double sum = 0;
    disturbance_at(f, v, w);
    respond_to(&f->step, w, residual);
    for (int i = 0; i < f->nx; i++) {
        residual[i] = f->end[i] - residual[i];
        sum += (residual[i] / f->tolerance[i]) * (residual[i] / f->tolerance[i]);
    }
    return isnan(sum) ? HUGE_VAL : sum;
}

static int is_within(const disturbance_fit *f, const double *residual, const double *limits) {
    for (int i = 0; i < f->nx; i++)
        if (!(residual[i] <= limits[i] && -residual[i] <= limits[i]))
            return 0;
    return 1;
}

static void approximate(const disturbance_fit *f, const double *v, const double *residual,
                        parabola *q) {
    double slopes[FIT_ENTRIES][FIT_STATES];
    q->size = f->nw;
    q->trace = 0;
    for (int i = 0; i < f->nw; i++) {
        double probed[FIT_ENTRIES];
        /* Inward, since the model may be undefined outside W. */
        double probe = v[i] > 0 ? -f->probe : f->probe;
        copy(probed, v, f->nw);
        probed[i] += probe;
        miss(f, probed, slopes[i]);
        q->pull[i] = 0;
        for (int m = 0; m < f->nx; m++) {
            slopes[i][m] = (residual[m] - slopes[i][m]) / probe / f->tolerance[m];
            q->pull[i] += slopes[i][m] * residual[m] / f->tolerance[m];
        }
        q->trace += dot(slopes[i], slopes[i], f->nx);
    }
    for (int i = 0; i < f->nw; i++) {
        for (int m = 0; m < f->nw; m++)
            q->normal[i][m] = dot(slopes[i], slopes[m], f->nx);
        q->normal[i][i] += RIDGE * q->trace + LEAST_RIDGE;
    }
}

static double total(const double *values, int size) {
    double sum = 0;
    for (int i = 0; i < size; i++)
        sum += fabs(values[i]);
    return sum;
}

static void subtract(double *from, double factor, const double *other, int size) {
    for (int i = 0; i < size; i++)
        from[i] -= factor * other[i];
}

/* The lowest point, by Gaussian elimination. It uses `q` up. */
static void minimise(parabola *q, double *move) {
    for (int i = 0; i < q->size; i++) {
        for (int below = i + 1; below < q->size && below < FIT_ENTRIES; below++) {
            double factor = q->normal[below][i] / q->normal[i][i];
            subtract(q->normal[below], factor, q->normal[i], q->size);
            q->pull[below] -= factor * q->pull[i];
        }
    }
    for (int i = q->size - 1; i >= 0; i--) {
        double later = dot(q->normal[i] + i + 1, move + i + 1, q->size - i - 1);
        move[i] = (q->pull[i] - later) / q->normal[i][i];
    }
}

/* The lowest point once `price` times the squared length of v + move is added. Returns that. */
static double minimise_at_price(const parabola *q, const double *v, double price, double *move) {
    parabola priced = *q;
    double square = 0;
    for (int i = 0; i < q->size; i++) {
        priced.normal[i][i] += price;
        priced.pull[i] -= price * v[i];
    }
    minimise(&priced, move);
    for (int i = 0; i < q->size; i++)
        square += (v[i] + move[i]) * (v[i] + move[i]);
    return square;
}

/* A trust-region step: the least price that keeps v + move in the ball, found by bisection. */
static void minimise_in_ball(const parabola *q, const double *v, double *move) {
    if (minimise_at_price(q, v, 0, move) <= 1)
        return;
    double high = q->trace + total(q->pull, q->size);
    for (int halving = 0; halving < HALVINGS; halving++) {
        if (minimise_at_price(q, v, high / 2, move) > 1)
            break;
        high /= 2;
    }
    double low = high / 2;
    for (int bisection = 0; bisection < BISECTIONS; bisection++) {
        double price = (low + high) / 2;
        if (minimise_at_price(q, v, price, move) <= 1)
            high = price;
        else
            low = price;
    }
    minimise_at_price(q, v, high, move);
}

/* Leave of `vector` what lies along the first `count` faces. */
static void flatten(const active_set *active, int count, double *vector, int size) {
    for (int a = 0; a < count; a++) {
        const double *across = active->basis[a];
        subtract(vector, dot(vector, across, size) / dot(across, across, size), across, size);
    }
}

static void span(active_set *active, int size) {
    for (int a = 0; a < active->count; a++) {
        copy(active->basis[a], active->faces[a], size);
        flatten(active, a, active->basis[a], size);
    }
}

static void pull_after(const parabola *q, const double *move, double *pull) {
    for (int i = 0; i < q->size; i++)
        pull[i] = q->pull[i] - dot(q->normal[i], move, q->size);
}

/* The way from `move` to the lowest point on the active faces. Across each of them, the parabola
 * is replaced with one that is lowest on it. */
static void minimise_on_faces(const parabola *q, const active_set *active, const double *move,
                              double *way) {
    parabola flat = *q;
    pull_after(q, move, flat.pull);
    flatten(active, active->count, flat.pull, q->size);
    for (int a = 0; a < active->count; a++) {
        const double *across = active->basis[a];
        double square = dot(across, across, q->size);
        double bent[FIT_ENTRIES] = {0};
        for (int i = 0; i < q->size; i++)
            bent[i] = dot(flat.normal[i], across, q->size) / square;
        double bend = (dot(bent, across, q->size) + q->trace) / square;
        for (int i = 0; i < q->size; i++) {
            subtract(flat.normal[i], bent[i] - bend * across[i], across, q->size);
            subtract(flat.normal[i], across[i], bent, q->size);
        }
    }
    minimise(&flat, way);
    flatten(active, active->count, way, q->size);
}

/* Go along `way`, up to the first face that stops it. Returns that face, if there is one. */
static const double *advance(const disturbance_fit *f, const double *v, const double *way,
                             double *move) {
    const double *stop = 0;
    double share = 1;
    double grazing = SHORTEST_MOVE * (1 + total(way, f->nw));
    for (int index = 0; index < f->face_count; index++) {
        const double *face = f->faces + index * f->nw;
        double room = 1 - dot(face, v, f->nw) - dot(face, move, f->nw);
        double approach = dot(face, way, f->nw);
        if (approach > grazing && room < share * approach) {
            stop = face;
            share = room > 0 ? room / approach : 0;
        }
    }
    subtract(move, -share, way, f->nw);
    return stop;
}

/* Drop a face whose multiplier is negative. Returns whether there was one. */
static int release(const parabola *q, active_set *active, const double *move) {
    double pull[FIT_ENTRIES];
    pull_after(q, move, pull);
    for (int a = active->count - 1; a >= 0; a--) {
        const double *across = active->basis[a];
        double multiplier = dot(pull, across, q->size) / dot(active->faces[a], across, q->size);
        if (multiplier < 0) {
            active->count--;
            active->faces[a] = active->faces[active->count];
            return 1;
        }
        subtract(pull, multiplier, active->faces[a], q->size);
    }
    return 0;
}

/* An active-set method. Where two disturbances have nearly the same effect, the free solution lies
 * far outside W, and its projection does not show which face the answer is on. */
static void minimise_within_faces(const disturbance_fit *f, const parabola *q, const double *v,
                                  double *move) {
    active_set active = {0};
    for (int round = 0; round < ROUNDS_PER_ENTRY * f->nw; round++) {
        double way[FIT_ENTRIES] = {0};
        span(&active, f->nw);
        minimise_on_faces(q, &active, move, way);
        const double *face = advance(f, v, way, move);
        if (face && active.count < f->nw)
            active.faces[active.count++] = face;
        else if (!release(q, &active, move))
            return;
    }
}

static int gauss_newton_move(const disturbance_fit *f, int inside, double *v,
                             const double *residual) {
    parabola q = {0};
    double move[FIT_ENTRIES] = {0};
    approximate(f, v, residual, &q);
    if (!inside)
        minimise(&q, move);
    else if (f->face_count)
        minimise_within_faces(f, &q, v, move);
    else
        minimise_in_ball(&q, v, move);
    if (!isfinite(dot(move, move, f->nw)))
        return 0;
    for (int i = 0; i < f->nw; i++)
        v[i] += clamp(move[i], -LONGEST_MOVE, LONGEST_MOVE);
    return 1;
}

/* Returns whether the trial is still apart from the best. */
static int halve(double *trial, const double *best, int size) {
    double square = 0;
    for (int i = 0; i < size; i++) {
        trial[i] = (trial[i] + best[i]) / 2;
        square += (trial[i] - best[i]) * (trial[i] - best[i]);
    }
    return square >= SHORTEST_MOVE * SHORTEST_MOVE;
}

/* Descend from `v`, halving a move that does not help. With `inside`, v starts and stays in W. */
static void fit_disturbance(const disturbance_fit *f, int inside, double *v, double *residual) {
    double trial[FIT_ENTRIES] = {0};
    double left[FIT_STATES] = {0};
    double least = HUGE_VAL;
    copy(trial, v, f->nw);
    for (int i = 0; i < f->nx; i++)
        residual[i] = HUGE_VAL;
    for (int iteration = 0; iteration < f->iterations; iteration++) {
        double missed = miss(f, trial, left);
        if (!(missed < least)) {
            if (!halve(trial, v, f->nw))
                return;
            continue;
        }
        int stalled = missed > STALLED * least;
        least = missed;
        copy(v, trial, f->nw);
        copy(residual, left, f->nx);
        if (stalled || is_within(f, left, f->enough) || !gauss_newton_move(f, inside, trial, left))
            return;
    }
}
