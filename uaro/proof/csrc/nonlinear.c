#include "nonlinear.h"

#define CHEBYSHEV_NODE 0.8660254037844386
/* The largest |s (s^2 - CHEBYSHEV_NODE^2)| / 3! on [-1, 1], with room for rounded nodes. */
#define INTERPOLATION_ERROR (0.2501 / 6)
#define NARROWEST 1e-9 /* of its size: in a narrower range the nodes would round too far */
#define LEAST_RADIUS 1e-30
static const interval HALF_PI = {1.5707963267948966, 1.5707963267948968};
enum { FUNCTION_WORK = 1000 };

static void set_interval(basis *b, form *out, interval value, const form *cause) {
    form_constant(b, out, value);
    form_blame(b, out, cause, out->fault ? 1 : out->error);
}

static void set_line(basis *b, form *out, const form *x, double slope, interval offset) {
    interval weight = exactly(slope);
    form_sum(b, out, (weighted_sum){1, &x, &weight, offset});
    form_blame(b, out, x, (offset.hi - offset.lo) / 2);
}

/* share x + (1 - share) y + offset. */
static void set_mean(basis *b, form *out, const form *x, const form *y, double share,
                     interval offset) {
    const form *operands[] = {x, y};
    interval weights[] = {exactly(share), iv_subtract(exactly(1), exactly(share))};
    form_sum(b, out, (weighted_sum){2, operands, weights, offset});
}

static void set_difference(basis *b, form *out, const form *x, const form *y) {
    const form *operands[] = {x, y};
    interval weights[] = {exactly(1), exactly(-1)};
    form_sum(b, out, (weighted_sum){2, operands, weights, exactly(0)});
}

/* Through f's values at three nodes. The rounding of those values and of the divided differences
 * moves it at the nodes, and by less than twice as much between them. */
static parabola interpolate(elementary f, double middle, double radius) {
    double nodes[] = {middle - CHEBYSHEV_NODE * radius, middle, middle + CHEBYSHEV_NODE * radius};
    double values[3];
    double doubt = 0;
    for (int i = 0; i < 3; i++) {
        interval value = elementary_at(f, nodes[i]);
        values[i] = value.lo;
        doubt += value.hi - value.lo + 64 * ROUNDING * fabs(value.lo);
    }
    double before = (values[1] - values[0]) / (middle - nodes[0]);
    double after = (values[2] - values[1]) / (nodes[2] - middle);
    double bend = (after - before) / (nodes[2] - nodes[0]);
    return (parabola){middle, values[1], after - bend * (nodes[2] - middle), bend, 2 * doubt};
}

/* The parabola through the Chebyshev nodes of the argument's range, with Lagrange's remainder. */
void form_smooth(basis *b, form *out, elementary f, const form *x) {
    interval range = elementary_range(f, x->range);
    double middle = iv_middle(x->range);
    double radius = iv_reach(x->range, middle);
    double misfit = INFINITY;
    b->work += FUNCTION_WORK;
    if (x->length && iv_is_bounded(range) && radius > NARROWEST * fabs(middle) + LEAST_RADIUS) {
        double third = elementary_third_derivative(f, x->range, range);
        misfit = padded(INTERPOLATION_ERROR * radius * radius * radius * third, 5);
    }
    if (!(misfit < (range.hi - range.lo) / 2)) {
        set_interval(b, out, range, x);
        return;
    }
    parabola p = interpolate(f, middle, radius);
    p.misfit = padded(p.misfit + misfit, 12);
    form_parabola(b, out, x, p, range);
}

static interval stairs(operation op, interval x) {
    switch (op) {
    case OP_POSITIVE:
        return (interval){x.lo > 0, x.hi > 0};
    case OP_SIGN_BIT: /* a zero may have either sign */
        return (interval){x.lo > 0 ? 1 : -1, x.hi < 0 ? -1 : 1};
    case OP_FLOOR:
        return (interval){floor(x.lo), floor(x.hi)};
    case OP_TRUNC:
        return (interval){trunc(x.lo), trunc(x.hi)};
    default:
        return (interval){rint(x.lo), rint(x.hi)};
    }
}

void form_staircase(basis *b, form *out, operation op, const form *x) {
    set_interval(b, out, stairs(op, x->range), x);
    if (out->range.lo != out->range.hi)
        b->jump = b->origin;
}

/* The values of clip(z) - slope z. It is linear between the ends of z and the limits. */
static interval clip_less_line(interval z, interval limits, double slope) {
    double corners[] = {z.lo, z.hi, limits.lo, limits.hi};
    interval values = {INFINITY, -INFINITY};
    for (int i = 0; i < 4; i++) {
        double at = smaller(larger(corners[i], z.lo), z.hi);
        double clipped = smaller(larger(at, limits.lo), limits.hi);
        values = iv_hull(values, iv_subtract(exactly(clipped), iv_scale(exactly(at), slope)));
    }
    return values;
}

static double chord_slope(interval z, interval limits) {
    interval inside = iv_meet(z, limits);
    return (inside.hi - inside.lo) / (z.hi - z.lo);
}

void form_clip(basis *b, form *out, const form *x, interval limits) {
    interval z = x->range;
    if (z.hi <= limits.lo || z.lo >= limits.hi) {
        form_constant(b, out, exactly(z.hi <= limits.lo ? limits.lo : limits.hi));
    } else if (z.lo >= limits.lo && z.hi <= limits.hi) {
        form_copy(out, x);
    } else {
        double slope = chord_slope(z, limits);
        set_line(b, out, x, slope, clip_less_line(z, limits, slope));
        form_restrict(b, out, iv_meet(z, limits));
    }
}

void form_abs(basis *b, form *out, const form *x) {
    interval z = x->range;
    if (z.lo >= 0 || z.hi <= 0) {
        set_line(b, out, x, z.lo >= 0 ? 1 : -1, exactly(0));
    } else {
        double slope = (z.hi + z.lo) / (z.hi - z.lo);
        double left = sum_up(-z.lo, product_up(-slope, z.lo));
        double right = sum_up(z.hi, product_up(-slope, z.hi));
        set_line(b, out, x, slope, (interval){0, larger(left, right)});
    }
    form_restrict(b, out, (interval){iv_least(z), iv_most(z)});
}

/* y + the positive part of x - y. */
void form_maximum(basis *b, form *out, const form *x, const form *y, form *spare) {
    set_difference(b, spare, x, y);
    interval z = spare->range;
    interval positive = {0, INFINITY};
    if (spare->fault || z.lo >= 0 || z.hi <= 0) {
        form_copy(out, spare->fault ? spare : z.lo >= 0 ? x : y);
    } else {
        double share = chord_slope(z, positive);
        interval offset = clip_less_line(z, positive, share);
        set_mean(b, out, x, y, share, offset);
        form_blame(b, out, spare, (offset.hi - offset.lo) / 2);
    }
    interval range = {larger(x->range.lo, y->range.lo), larger(x->range.hi, y->range.hi)};
    form_restrict(b, out, range);
}

void form_select(basis *b, form *out, const form *condition, const form *x, const form *y,
                 form *spare) {
    if (iv_least(condition->range) > 0 || iv_most(condition->range) == 0) {
        form_copy(out, iv_least(condition->range) > 0 ? x : y);
        return;
    }
    if (x->fault || y->fault) {
        form_copy(out, x->fault ? x : y);
        form_blame(b, out, condition, 1);
        return;
    }
    b->jump = b->origin;
    set_difference(b, spare, x, y);
    if (spare->fault) {
        form_copy(out, spare);
        return;
    }
    double half = product_up(iv_most(spare->range), 0.5);
    set_mean(b, out, x, y, 0.5, within(half));
    form_blame(b, out, condition, half / 2);
    form_blame(b, out, spare, half / 2);
    form_restrict(b, out, iv_hull(x->range, y->range));
}

/* sign * atan(over / under) + offset. */
static bool set_angle(basis *b, form *out, const form *over, const form *under, double sign,
                      interval offset, form *spare) {
    form_smooth(b, spare, (elementary){OP_INV, 0}, under);
    if (spare[0].fault)
        return false;
    form_product(b, spare + 1, over, spare);
    if (spare[1].fault)
        return false;
    form_smooth(b, spare, (elementary){OP_ATAN, 0}, spare + 1);
    set_line(b, out, spare, sign, offset);
    return true;
}

void form_atan2(basis *b, form *out, const form *y, const form *x, form *spare) {
    if (x->range.lo > iv_least(y->range) && set_angle(b, out, y, x, 1, exactly(0), spare))
        return;
    interval quarter_turn = y->range.lo > 0 ? HALF_PI : iv_negative(HALF_PI);
    if (set_angle(b, out, x, y, -1, quarter_turn, spare))
        return;
    set_interval(b, out, within(x->range.lo > 0 ? HALF_PI.hi : 2 * HALF_PI.hi), x);
    form_blame(b, out, y, out->error);
    b->jump = b->origin;
}
