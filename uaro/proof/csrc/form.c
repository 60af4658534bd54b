#include "form.h"

#include <string.h>

#define MERE_ROUNDING 1e-11 /* of a value's size */
enum { LANES = 8, OPERATION_WORK = 100, FOLLOWED_SYMBOLS = 64, EXACT_TERMS = 2 };

static size_t most_terms(basis_limits most) {
    return (size_t)most.curved * (most.curved + 1) / 2 + most.dimensions +
           (size_t)most.symbols * (1 + most.crossed);
}

void basis_lay_out(basis *b, basis_limits most, storage *memory) {
    b->most = most;
    b->dimensions = storage_take(memory, most.dimensions, sizeof(dimension));
    b->symbol_places = storage_take(memory, most.symbols, sizeof(int));
    b->symbol_blames = storage_take(memory, most.symbols, most.coordinates * sizeof(double));
    b->scratch = storage_take(memory, 2 * most.coordinates, sizeof(double));
}

form *forms_lay_out(const basis *b, int count, storage *memory) {
    form *forms = storage_take(memory, count, sizeof(form));
    for (int i = 0; i < count; i++) {
        double *terms = storage_take(memory, most_terms(b->most), sizeof(double));
        double *blame = storage_take(memory, b->most.coordinates, sizeof(double));
        if (forms)
            forms[i] = (form){.terms = terms, .blame = blame};
    }
    return forms;
}

void basis_clear(basis *b) {
    b->length = 0;
    b->dimension_count = 0;
    b->symbol_count = 0;
    b->coordinates = 0;
    b->first_root = b->most.symbols;
    b->origin = ORIGIN_POLICY;
    b->jump = NO_ORIGIN;
}

static void add_scaled(double *restrict to, const double *restrict from, double factor, int count) {
    for (int i = 0; i < count; i++)
        to[i] += factor * from[i];
}

/* Adds factor * from to a vector of which `*length` entries are set, and the rest are zero. */
static void accumulate(double *restrict to, int *length, const double *restrict from, int count,
                       double factor) {
    int shared = count < *length ? count : *length;
    add_scaled(to, from, factor, shared);
    for (int i = shared; i < count; i++)
        to[i] = factor * from[i];
    if (count > *length)
        *length = count;
}

static void extend(double *vector, int *length, int count) {
    if (count <= *length)
        return;
    memset(vector + *length, 0, (count - *length) * sizeof(double));
    *length = count;
}

static double absolute_sum(const double *terms, int count) {
    double lanes[LANES] = {0};
    int whole = count - count % LANES;
    for (int i = 0; i < whole; i += LANES)
        for (int lane = 0; lane < LANES; lane++)
            lanes[lane] += fabs(terms[i + lane]);
    double sum = 0;
    for (int i = whole; i < count; i++)
        sum += fabs(terms[i]);
    for (int lane = 0; lane < LANES; lane++)
        sum += lanes[lane];
    return sum;
}

/* The furthest that the value lies from the centre, but for two roundings. */
static double spread(const form *a) {
    return a->linear + a->rest + a->error;
}

static void become_interval(const basis *b, form *out, interval value) {
    out->length = 0;
    out->dimensions = 0;
    out->linear = 0;
    out->rest = 0;
    out->range = value;
    out->centre = iv_middle(value);
    out->error = iv_reach(value, out->centre);
    out->fault = iv_is_bounded(value) ? NO_ORIGIN : b->origin;
}

void form_constant(const basis *b, form *out, interval value) {
    out->blamed = 0;
    become_interval(b, out, value);
}

void form_restrict(const basis *b, form *a, interval range) {
    /* They share no point only where the box holds no scenario, and then any answer is right. */
    if (a->fault || !(range.lo <= a->range.hi && a->range.lo <= range.hi))
        return;
    a->range = iv_meet(a->range, range);
    if (a->error > (a->range.hi - a->range.lo) / 2)
        become_interval(b, a, a->range);
}

/* Completes a form whose centre, terms and error are set, and whose value lies in `range`. */
static void settle(basis *b, form *out, interval range) {
    double total = padded(absolute_sum(out->terms, out->length), out->length + LANES);
    double linear = 0;
    int curved = basis_curved(b, out->dimensions);
    for (int i = 0; i < curved; i++)
        linear += fabs(out->terms[b->dimensions[i].place]);
    out->linear = padded(linear, curved);
    out->rest = padded(total - linear + (curved + 1) * ROUNDING * total, 3);
    double radius = padded(total + out->error, 1);
    out->range = (interval){below(out->centre - radius), above(out->centre + radius)};
    out->fault = NO_ORIGIN;
    b->work += OPERATION_WORK + out->length;
    if (iv_is_bounded(out->range))
        form_restrict(b, out, range);
    else
        become_interval(b, out, range);
}

void form_coordinate(basis *b, form *out, int coordinate, interval side) {
    form_constant(b, out, side);
    b->coordinates = coordinate + 1;
    if (side.lo == side.hi || out->fault)
        return;
    int index = b->dimension_count++;
    b->dimensions[index] = (dimension){b->length, coordinate, out->centre, out->error};
    b->length += index < b->most.curved ? index + 2 : 1;
    extend(out->terms, &out->length, b->length);
    out->terms[b->dimensions[index].place] = out->error;
    out->dimensions = index + 1;
    out->error = 0;
    settle(b, out, side);
}

void form_faint_coordinate(basis *b, form *out, int coordinate, interval side) {
    form_constant(b, out, side);
    if (coordinate < b->most.coordinates)
        b->coordinates = coordinate + 1;
    if (!out->fault)
        form_keep_error(b, out);
}

void form_copy(form *out, const form *a) {
    form copy = *a;
    copy.terms = memcpy(out->terms, a->terms, a->length * sizeof(double));
    copy.blame = memcpy(out->blame, a->blame, a->blamed * sizeof(double));
    *out = copy;
}

static void begin(form *out, interval offset) {
    out->centre = iv_middle(offset);
    out->error = iv_reach(offset, out->centre);
    out->length = 0;
    out->dimensions = 0;
    out->blamed = 0;
}

/* Adds factor * (a - its centre), but not what rounding the terms loses. */
static void add_deviation(basis *b, form *out, const form *a, double factor) {
    accumulate(out->terms, &out->length, a->terms, a->length, factor);
    accumulate(out->blame, &out->blamed, a->blame, a->blamed, fabs(factor));
    out->error += fabs(factor) * a->error;
    if (a->dimensions > out->dimensions)
        out->dimensions = a->dimensions;
    b->work += OPERATION_WORK / 4 + a->length;
}

/* A short sum stays exact where it can, as 1 - w^2 must for its root to be defined at w = 1. */
static interval exact_range(weighted_sum sum) {
    interval range = sum.offset;
    for (int i = 0; i < sum.count; i++)
        range = iv_add(range, iv_multiply(sum.operands[i]->range, sum.weights[i]));
    return range;
}

/* Each end is widened by the size of its own terms, so a sum of squares still starts at zero. */
static interval quick_range(weighted_sum sum) {
    interval range = sum.offset;
    interval sizes = {fabs(range.lo), fabs(range.hi)};
    for (int i = 0; i < sum.count; i++) {
        interval weight = sum.weights[i];
        interval ends = sum.operands[i]->range;
        if (weight.lo < 0)
            ends = (interval){ends.hi, ends.lo};
        double size = fabs(weight.lo) + UNDERFLOW_PAD;
        range.lo += weight.lo * ends.lo;
        range.hi += weight.lo * ends.hi;
        sizes.lo += ends.lo == 0 ? 0 : size * fabs(ends.lo) + UNDERFLOW_PAD;
        sizes.hi += ends.hi == 0 ? 0 : size * fabs(ends.hi) + UNDERFLOW_PAD;
    }
    double share = (sum.count + 4) * ROUNDING;
    return (interval){range.lo - share * sizes.lo, range.hi + share * sizes.hi};
}

void form_sum(basis *b, form *out, weighted_sum sum) {
    begin(out, sum.offset);
    double size = fabs(out->centre);
    bool exact = sum.count <= EXACT_TERMS;
    for (int i = 0; i < sum.count; i++) {
        const form *a = sum.operands[i];
        double weight = sum.weights[i].lo;
        add_deviation(b, out, a, weight);
        out->centre += weight * a->centre;
        size += (fabs(weight) + UNDERFLOW_PAD) * (fabs(a->centre) + spread(a));
        exact &= weight == sum.weights[i].hi;
    }
    out->error = padded(out->error + (sum.count + 6) * ROUNDING * size, 4 * sum.count + 8);
    settle(b, out, exact ? exact_range(sum) : quick_range(sum));
}

static void gather_slopes(const basis *b, const form *a, int count, double *slopes) {
    for (int i = 0; i < count; i++)
        slopes[i] = form_term(a, b->dimensions[i].place);
}

/* Adds factor times the product of the linear parts of x and y. `out` is as long as both. */
static void add_linear_product(basis *b, form *out, const form *x, const form *y, double factor) {
    int count = basis_curved(b, out->dimensions);
    double *restrict p = b->scratch;
    double *restrict q = b->scratch + count;
    gather_slopes(b, x, count, p);
    gather_slopes(b, y, count, q);
    for (int i = 0; i < count; i++) {
        double *restrict row = out->terms + b->dimensions[i].place + 1;
        double pi = factor * p[i];
        double qi = factor * q[i];
        for (int j = 0; j < i; j++)
            row[j] += pi * q[j] + qi * p[j];
        row[i] += pi * q[i] / 2;
        out->centre += pi * q[i] / 2;
    }
    b->work += count * count;
}

/* Adds factor times the product of the linear part of x and the symbols of y. Returns no more than
 * the sum of the sizes of those symbols' own terms, and nearly that. */
static double add_crossed_product(basis *b, form *out, const form *x, const form *y,
                                  double factor) {
    double *restrict slopes = b->scratch;
    double sum = 0;
    gather_slopes(b, x, b->dimension_count, slopes);
    for (int j = 0; j < b->symbol_count && b->symbol_places[j] < y->length; j++) {
        double term = y->terms[b->symbol_places[j]];
        double *restrict row = out->terms + b->symbol_places[j] + 1;
        for (int i = 0; i < b->dimension_count; i++)
            row[i] += factor * slopes[i] * term;
        sum += fabs(term);
    }
    b->work += y->length;
    return larger(0, sum * (1 - (b->symbol_count + 2) * ROUNDING) - UNDERFLOW_PAD);
}

/* A deviation from a centre is L + S + N: its linear part, its crossed symbols, and the rest. These
 * bound their sizes, but for rounding. */
typedef struct {
    double linear, symbols, rest, whole;
} deviation;

static deviation deviation_of(const form *a, double symbols) {
    double whole = smaller(spread(a), iv_reach(a->range, a->centre));
    return (deviation){a->linear, symbols, sum_up(a->rest, -symbols) + a->error, whole};
}

/* What a product has beyond L_x L_y, L_x S_y and S_x L_y. */
static double left_out(deviation x, deviation y) {
    return x.linear * y.rest + x.symbols * (y.symbols + y.rest) + x.rest * y.whole;
}

/* Adds factor (x - its centre) (y - its centre), and settles. `size` bounds what `out` holds. */
static void finish_product(basis *b, form *out, const form *x, const form *y, double factor,
                           double size, interval range) {
    add_linear_product(b, out, x, y, factor);
    deviation of_y =
        deviation_of(y, b->most.crossed ? add_crossed_product(b, out, x, y, factor) : 0);
    deviation of_x =
        deviation_of(x, b->most.crossed ? add_crossed_product(b, out, y, x, factor) : 0);
    double dropped = smaller(left_out(of_x, of_y), left_out(of_y, of_x));
    if (x == y) {
        /* 2 L N + (S + N)^2 is at least -2 |L N|. */
        double least = smaller(dropped, 2 * of_x.linear * of_x.rest);
        out->centre += factor * (dropped - least) / 2;
        dropped = (dropped + least) / 2;
    }
    size += 2 * fabs(factor) * spread(x) * spread(y);
    out->error += fabs(factor) * dropped;
    out->error = padded(out->error + (out->dimensions + 16) * ROUNDING * size, 32);
    form_blame(b, out, x, fabs(factor) * dropped / (x == y ? 1 : 2));
    if (x != y)
        form_blame(b, out, y, fabs(factor) * dropped / 2);
    settle(b, out, range);
}

void form_product(basis *b, form *out, const form *x, const form *y) {
    interval range = x == y ? iv_square(x->range) : iv_multiply(x->range, y->range);
    begin(out, exactly(x->centre * y->centre));
    add_deviation(b, out, x, y->centre);
    add_deviation(b, out, y, x->centre);
    double size = fabs(out->centre) + fabs(y->centre) * spread(x) + fabs(x->centre) * spread(y);
    finish_product(b, out, x, y, 1, size, range);
}

void form_parabola(basis *b, form *out, const form *x, parabola p, interval range) {
    double shift = x->centre - p.at;
    begin(out, exactly(p.value + (p.slope + p.bend * shift) * shift));
    out->error = p.misfit;
    add_deviation(b, out, x, p.slope + 2 * p.bend * shift);
    form_blame(b, out, x, p.misfit);
    double steepest = fabs(p.slope) + 2 * fabs(p.bend * shift);
    finish_product(b, out, x, x, p.bend, fabs(p.value) + steepest * (fabs(shift) + spread(x)),
                   range);
}

void form_widen(basis *b, form *a, double error) {
    a->error = error;
    settle(b, a, within(INFINITY));
}

void form_name_error(basis *b, form *a) {
    if (b->symbol_count == b->most.symbols)
        return;
    double *shares = b->symbol_blames + (size_t)b->symbol_count * b->most.coordinates;
    double total = absolute_sum(a->blame, a->blamed);
    for (int i = 0; i < b->most.coordinates; i++)
        shares[i] = i < a->blamed && total > 0 ? a->blame[i] / total : 0;
    b->symbol_places[b->symbol_count++] = b->length;
    extend(a->terms, &a->length, b->length + 1 + b->most.crossed);
    a->terms[b->length] = a->error;
    b->length = a->length;
    a->dimensions = b->dimension_count;
    a->rest = sum_up(a->rest, a->error);
    a->error = 0;
    a->blamed = 0;
}

void form_keep_error(basis *b, form *a) {
    if (a->error > MERE_ROUNDING * iv_most(a->range) + 2 * UNDERFLOW_PAD)
        form_name_error(b, a);
}

/* Adds to `blame` what the symbols from `first` on pass to their coordinates, if above `least`. */
static void add_symbol_blames(basis *b, const form *a, int first, double least, double *blame) {
    for (int j = first; j < b->symbol_count; j++) {
        double weight = fabs(form_term(a, b->symbol_places[j]));
        if (weight > least) {
            const double *shares = b->symbol_blames + (size_t)j * b->most.coordinates;
            add_scaled(blame, shares, weight, b->coordinates);
            b->work += b->coordinates;
        }
    }
}

void form_forget(basis *b, form *a, int length) {
    if (a->length <= length)
        return;
    int first = b->symbol_count;
    while (first > 0 && b->symbol_places[first - 1] >= length)
        first--;
    extend(a->blame, &a->blamed, b->coordinates);
    add_symbol_blames(b, a, first, 0, a->blame);
    int count = a->length - length;
    a->error = padded(a->error + absolute_sum(a->terms + length, count), count + LANES);
    a->length = length;
    settle(b, a, a->range);
}

void form_keep_symbols(basis *b, form *a, const int *kept, int count) {
    if (a->fault)
        return;
    extend(a->terms, &a->length, b->length);
    extend(a->blame, &a->blamed, b->coordinates);
    double dropped = 0;
    int moved = 0;
    for (int j = 0; j < b->symbol_count; j++) {
        double *terms = a->terms + b->symbol_places[j];
        if (moved < count && kept[moved] == j) {
            memmove(a->terms + b->symbol_places[moved++], terms,
                    (1 + b->most.crossed) * sizeof(double));
        } else {
            const double *shares = b->symbol_blames + (size_t)j * b->most.coordinates;
            add_scaled(a->blame, shares, symbol_weight(b, a, j), b->coordinates);
            dropped += symbol_weight(b, a, j);
        }
    }
    /* Dimensions may lie between the first symbols. */
    for (int j = count; j < b->symbol_count; j++)
        memset(a->terms + b->symbol_places[j], 0, (1 + b->most.crossed) * sizeof(double));
    a->length = b->symbol_places[count > b->most.coordinates ? count : b->most.coordinates];
    a->error = padded(a->error + dropped, b->symbol_count + b->most.crossed + 2);
    a->dimensions = b->dimension_count;
    b->work += b->length + b->symbol_count * b->coordinates;
    settle(b, a, a->range);
}

void basis_keep_symbols(basis *b, const int *kept, int count) {
    size_t size = b->most.coordinates;
    for (int j = 0; j < count; j++)
        memmove(b->symbol_blames + j * size, b->symbol_blames + kept[j] * size,
                size * sizeof(double));
    basis_return(b, (basis_mark){b->symbol_places[count], count});
}

/* A symbol's terms a + c . t are at most |a| + sign(a) c . t in size, and twice what c . t can have
 * beyond |a|. So their sum is linear in t, and that may cancel with the form's own linear part. */
void form_narrow(basis *b, form *a) {
    if (a->fault || !b->most.crossed)
        return;
    double *pulls = memset(b->scratch, 0, b->dimension_count * sizeof(double));
    double reach = a->error;
    for (int j = 0; j < b->symbol_count && b->symbol_places[j] < a->length; j++) {
        const double *terms = a->terms + b->symbol_places[j];
        double crossed = 0;
        for (int i = 0; i < b->dimension_count; i++) {
            pulls[i] += terms[0] < 0 ? -terms[1 + i] : terms[1 + i];
            crossed += fabs(terms[1 + i]);
        }
        reach += fabs(terms[0]) + 2 * larger(0, crossed - fabs(terms[0]));
    }
    interval sides = {0, 0};
    for (int i = 0; i < b->dimension_count; i++) {
        int place = b->dimensions[i].place;
        sides.lo += fabs(pulls[i] - form_term(a, place));
        sides.hi += fabs(pulls[i] + form_term(a, place));
        for (int j = 0; j <= i; j++)
            reach += fabs(form_term(a, place + 1 + j));
    }
    reach += 8 * (a->length + LANES) * ROUNDING * spread(a) + UNDERFLOW_PAD;
    b->work += a->length;
    form_restrict(
        b, a,
        (interval){below(a->centre - (reach + sides.lo)), above(a->centre + (reach + sides.hi))});
}

void form_blame(basis *b, form *out, const form *cause, double amount) {
    if (!(amount > 0 && amount <= LARGEST_VALUE) || (!cause->length && !cause->blamed))
        return;
    double *shares = b->scratch;
    int count = 0;
    accumulate(shares, &count, cause->blame, cause->blamed, 1);
    extend(shares, &count, b->coordinates);
    for (int i = 0; i < cause->dimensions; i++) {
        const double *terms = cause->terms + b->dimensions[i].place;
        double bend = i < b->most.curved ? fabs(terms[i + 1]) : 0;
        shares[b->dimensions[i].coordinate] += fabs(terms[0]) + bend;
    }
    add_symbol_blames(b, cause, b->first_root, 0, shares);
    double total = absolute_sum(shares, count);
    /* Symbols are slow to follow, so they are left out unless they move the value most. */
    if (total < spread(cause) / 4) {
        add_symbol_blames(b, cause, 0, spread(cause) / FOLLOWED_SYMBOLS, shares);
        total = absolute_sum(shares, count);
    }
    /* A long loop's remainders are many and small. With no blame, nothing would be divided. */
    if (total <= UNDERFLOW_PAD && b->dimension_count) {
        add_symbol_blames(b, cause, 0, 0, shares);
        total = absolute_sum(shares, count);
    }
    if (total > UNDERFLOW_PAD)
        accumulate(out->blame, &out->blamed, shares, count, amount / total);
}

void form_blame_coordinate(basis *b, form *out, int coordinate, double amount) {
    if (coordinate >= b->coordinates)
        b->coordinates = coordinate + 1;
    extend(out->blame, &out->blamed, b->coordinates);
    out->blame[coordinate] += amount;
}
