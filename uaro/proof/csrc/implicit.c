#include "implicit.h"

#define PROGRESS 0.7      /* a step that leaves this share of every error is the last */
#define LEAST_ERROR 1e-12 /* of a root's size: a symbol that is lost in rounding shows no slope */
#define TRAP_ERROR 1e-9   /* likewise, with room for the rounding of a whole step */
#define INFLATION 1.5
enum { MOST_STEPS = 16, GUESSES = 16, NEWTON_STEPS = 24 };

typedef double square[MOST_ENTRIES][MOST_ENTRIES];

static double size_of(root_search s, int i) {
    return iv_most(s.roots[i]->range) + 1e-3 * (s.sides[i].hi - s.sides[i].lo) + 1e-30;
}

static void swap_rows(double *p, double *q, int n) {
    for (int j = 0; j < n; j++) {
        double held = p[j];
        p[j] = q[j];
        q[j] = held;
    }
}

/* By Gauss and Jordan, which spends `a`. The result need not be accurate. */
static bool invert(square a, square inverse, int n) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            inverse[i][j] = i == j;
    for (int column = 0; column < n; column++) {
        int best = column;
        for (int i = column; i < n; i++)
            if (fabs(a[i][column]) > fabs(a[best][column]))
                best = i;
        swap_rows(a[column], a[best], n);
        swap_rows(inverse[column], inverse[best], n);
        double pivot = a[column][column];
        if (!(fabs(pivot) > 1 / LARGEST_VALUE))
            return false;
        for (int j = 0; j < n; j++) {
            a[column][j] /= pivot;
            inverse[column][j] /= pivot;
        }
        for (int i = 0; i < n; i++) {
            double factor = i == column ? 0 : a[i][column];
            for (int j = 0; j < n; j++) {
                a[i][j] -= factor * a[column][j];
                inverse[i][j] -= factor * inverse[column][j];
            }
        }
    }
    return true;
}

/* Sets the trials to y - C f. The roots' errors are the symbols from `place` on. */
static bool newton_trials(basis *b, root_search s, const form *const *f, int place) {
    square slope;
    square inverse;
    for (int i = 0; i < s.nx; i++)
        for (int j = 0; j < s.nx; j++)
            slope[i][j] = form_term(f[i], place + j) / form_term(s.roots[j], place + j);
    if (!invert(slope, inverse, s.nx))
        return false;
    for (int i = 0; i < s.nx; i++) {
        const form *operands[MOST_ENTRIES + 1] = {s.roots[i]};
        interval weights[MOST_ENTRIES + 1] = {exactly(1)};
        for (int j = 0; j < s.nx; j++) {
            operands[j + 1] = f[j];
            weights[j + 1] = exactly(-inverse[i][j]);
        }
        form_sum(b, s.trials + i, (weighted_sum){s.nx + 1, operands, weights, exactly(0)});
    }
    return true;
}

/* Takes each trial that is better than its root, and says in `narrowed` if one is much better. */
static step_outcome narrow(basis *b, root_search s, const form *const *f, int place,
                           bool *narrowed) {
    bool stepped = newton_trials(b, s, f, place);
    for (int i = 0; i < s.nx; i++) {
        form *root = s.roots[i];
        form *trial = s.trials + i;
        bool usable = stepped && !trial->fault;
        form_forget(b, root, place);
        if (usable) {
            form_forget(b, trial, place);
            s.sides[i] = iv_meet(s.sides[i], trial->range);
            if (iv_is_empty(s.sides[i]))
                return STEP_EMPTY;
            *narrowed |= trial->error < PROGRESS * root->error;
        }
        if (usable && trial->error < root->error) {
            form_copy(root, trial);
        } else if (!root->length) {
            /* Its own side may be too wide, or whatever else moves the residual. */
            root->blamed = 0;
            for (int j = 0; j < s.nx; j++)
                form_blame(b, root, f[j], root->error / s.nx);
        }
        form_restrict(b, root, s.sides[i]);
    }
    return STEP_TAKEN;
}

/* Sets f, with the roots' errors as new symbols. */
static step_outcome enclose_residual(machine *m, const tape *residual, tape_arguments arguments,
                                     root_search s, const form **f) {
    for (int i = 0; i < s.nx; i++)
        form_name_error(&m->basis, s.roots[i]);
    if (!tape_run(m, residual, arguments))
        return STEP_CUT_SHORT;
    m->basis.origin = ORIGIN_ROOTS;
    for (int i = 0; i < s.nx; i++) {
        f[i] = tape_result(m, residual, i);
        if (f[i]->fault) {
            form_copy(s.trials, f[i]);
            return STEP_FAULT;
        }
    }
    return STEP_TAKEN;
}

static step_outcome krawczyk_step(machine *m, const tape *residual, tape_arguments arguments,
                                  root_search s, bool *narrowed) {
    int place = m->basis.length;
    const form *f[MOST_ENTRIES];
    for (int i = 0; i < s.nx; i++)
        s.roots[i]->error = larger(s.roots[i]->error, LEAST_ERROR * size_of(s, i));
    step_outcome outcome = enclose_residual(m, residual, arguments, s, f);
    if (outcome != STEP_TAKEN)
        return outcome;
    for (int i = 0; i < s.nx; i++)
        if (iv_least(f[i]->range) > 0)
            return STEP_EMPTY;
    return narrow(&m->basis, s, f, place, narrowed);
}

step_outcome implicit_step(machine *m, const tape *residual, tape_arguments arguments,
                           root_search search) {
    basis *b = &m->basis;
    basis_mark mark = basis_here(b);
    b->origin = ORIGIN_ROOTS;
    for (int i = 0; i < search.nx; i++) {
        form *root = search.roots[i];
        form_constant(b, root, search.sides[i]);
        form_blame_coordinate(b, root, search.coordinate + i, root->error);
        if (root->fault) {
            form_copy(search.trials, root);
            return STEP_FAULT;
        }
    }
    step_outcome outcome = STEP_TAKEN;
    bool narrowed = true;
    b->first_root = b->symbol_count;
    for (int step = 0; step < MOST_STEPS && narrowed && outcome == STEP_TAKEN; step++) {
        narrowed = false;
        outcome = krawczyk_step(m, residual, arguments, search, &narrowed);
        basis_return(b, mark);
    }
    b->first_root = b->most.symbols;
    return outcome;
}

static void restart_root(basis *b, root_search s, int i, double value) {
    form_constant(b, s.roots[i], exactly(smaller(larger(value, s.sides[i].lo), s.sides[i].hi)));
    form_widen(b, s.roots[i], TRAP_ERROR * size_of(s, i));
}

/* The state before the step, and then points that are spread over the sides. */
static void guess_roots(basis *b, root_search s, const form *const *x, int guess) {
    for (int i = 0; i < s.nx; i++) {
        interval side = s.sides[i];
        double share = fmod(0.45 + guess * (0.6180339887 + 0.4142135624 * i), 1);
        restart_root(b, s, i, guess ? side.lo + share * (side.hi - side.lo) : x[i]->centre);
    }
}

/* Whether each trial lies strictly inside its root's own symbol. Then the roots move on to them. */
static bool maps_inward(basis *b, root_search s, int place, form *spare) {
    bool inward = true;
    for (int i = 0; i < s.nx; i++) {
        form *root = s.roots[i];
        form *trial = s.trials + i;
        double radius = form_term(root, place + i);
        inward &= s.sides[i].lo <= root->range.lo && root->range.hi <= s.sides[i].hi;
        /* The trial's distance from the root's middle, which is the root without its symbol. */
        root->length = place < root->length ? place : root->length;
        root->range = within(LARGEST_VALUE);
        const form *operands[] = {trial, root};
        interval weights[] = {exactly(1), exactly(-1)};
        form_sum(b, spare, (weighted_sum){2, operands, weights, exactly(0)});
        inward &= !spare->fault && iv_most(spare->range) < radius;
        form_forget(b, trial, place);
        form_copy(root, trial);
        double moved = smaller(iv_most(spare->range), 2 * trial->error);
        form_widen(b, root, INFLATION * moved + TRAP_ERROR * size_of(s, i));
        if (root->centre < s.sides[i].lo || root->centre > s.sides[i].hi)
            restart_root(b, s, i, root->centre);
    }
    return inward;
}

static bool has_fault(const form *forms, int count) {
    for (int i = 0; i < count; i++)
        if (forms[i].fault)
            return true;
    return false;
}

/* Newton's method on forms, from the roots as they are, until a step maps them inward. */
static step_outcome trap_root(machine *m, const tape *residual, tape_arguments arguments,
                              root_search s, form *culprit) {
    basis *b = &m->basis;
    basis_mark mark = basis_here(b);
    int place = mark.length;
    for (int step = 0; step < NEWTON_STEPS; step++) {
        const form *f[MOST_ENTRIES];
        b->jump = NO_ORIGIN;
        step_outcome outcome = enclose_residual(m, residual, arguments, s, f);
        for (int i = 0; i < s.nx && step == 0 && outcome != STEP_CUT_SHORT; i++)
            form_blame(b, culprit, outcome == STEP_TAKEN ? f[i] : s.trials, 1);
        bool stepped =
            outcome == STEP_TAKEN && newton_trials(b, s, f, place) && !has_fault(s.trials, s.nx);
        /* Brouwer's theorem needs a continuous residual. */
        bool trapped = stepped && maps_inward(b, s, place, m->spare) && !b->jump;
        basis_return(b, mark);
        if (trapped || outcome == STEP_CUT_SHORT)
            return outcome;
        for (int i = 0; i < s.nx; i++)
            stepped = stepped && !s.roots[i]->fault;
        if (!stepped)
            break;
    }
    return STEP_FAULT;
}

step_outcome implicit_existence(machine *m, const tape *residual, tape_arguments arguments,
                                root_search search) {
    basis *b = &m->basis;
    form *culprit = search.trials + search.nx;
    step_outcome outcome = STEP_FAULT;
    b->origin = ORIGIN_ROOTS;
    b->first_root = b->symbol_count;
    form_constant(b, culprit, exactly(NAN));
    for (int guess = 0; guess < GUESSES && outcome == STEP_FAULT; guess++) {
        guess_roots(b, search, arguments[0], guess);
        outcome = trap_root(m, residual, arguments, search, culprit);
    }
    b->first_root = b->most.symbols;
    form_copy(search.trials, culprit);
    return outcome;
}
