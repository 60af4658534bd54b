#include "ledger.h"

#define FIRST_TURNS 2
#define EXCESS_SHARE 0.05 /* a row that passes its limit is bounded to this share of its excess */
#define LEMMA_SLACK 1e-5  /* of the input's range */
#define STALL 0.01        /* of the gap to the target */
#define RESTART 0.5       /* boxes that were split under twice today's doubt are thrown away */
enum { STALLS_TO_WIDEST = 8 };

static bool is_lemma(const ledger *book, int row) {
    return row >= goal_total(book->model);
}

void ledger_lay_out(ledger *book, const proof_model *model, int workers, int boxes,
                    storage *memory) {
    int coordinates = box_coordinates(model);
    book->model = model;
    book->worker_count = workers;
    book->rows = storage_take(memory, row_total(model), sizeof(row_account));
    book->assignments = storage_take(memory, workers, sizeof(assignment));
    book->whole = storage_take(memory, coordinates, sizeof(interval));
    book->witnesses = storage_take(memory, model->generators ? 0 : goal_total(model),
                                   coordinates * sizeof(double));
    pool_lay_out(&book->pool, boxes, coordinates, memory);
}

static double limit_of(const ledger *book, int row) {
    const proof_model *model = book->model;
    int k = step_of_row(model, row);
    if (row < model->output_count)
        return book->claim.limits[row];
    if (!is_lemma(book, row))
        return k >= book->claim.first && model->rules[model->schedule[k]].states ? 0 : INFINITY;
    int lemma = row - goal_total(model);
    interval limits = model->inputs[lemma / 2 % model->nu];
    if (k < book->claim.first || limits.lo == limits.hi)
        return INFINITY;
    return lemma % 2 ? -limits.lo : limits.hi;
}

void ledger_open(ledger *book, const proof_claim *claim) {
    book->claim = *claim;
    book->round_turns = FIRST_TURNS / 2.0;
    book->examined = 0;
    box_of_claim(book->model, claim, book->whole);
    pool_reset(&book->pool);
    for (int worker = 0; worker < book->worker_count; worker++)
        book->assignments[worker].box = NO_BOX;
    for (int row = 0; row < row_total(book->model); row++)
        book->rows[row] = (row_account){.report = {INFINITY, -INFINITY, NO_ORIGIN, true},
                                        .limit = limit_of(book, row),
                                        .doubt = INFINITY,
                                        .queue = {NO_BOX, NO_BOX}};
}

void ledger_learn(ledger *book, const double *bounds, bool last) {
    const proof_model *model = book->model;
    book->examined++;
    for (int row = 0; row < row_total(model); row++) {
        row_account *own = book->rows + row;
        own->report.bound = bounds[row];
        own->report.open = !last && !(bounds[row] <= own->limit);
        if (is_lemma(book, row)) {
            interval limits = model->inputs[(row - goal_total(model)) / 2 % model->nu];
            double range = limits.hi - limits.lo;
            own->slack = LEMMA_SLACK * (isfinite(range) ? range : 1 + fabs(own->limit));
        }
    }
}

bool ledger_is_finished(const ledger *book) {
    for (int row = 0; row < goal_total(book->model); row++)
        if (book->rows[row].report.open)
            return false;
    return true;
}

void ledger_demands(const ledger *book, interval *demands) {
    const row_account *lemmas = book->rows + goal_total(book->model);
    for (int i = 0; i < book->model->horizon * book->model->nu; i++)
        demands[i] = (interval){-lemmas[2 * i + 1].report.bound, lemmas[2 * i].report.bound};
}

static double target_of(const row_account *own) {
    double attained = own->report.attained;
    double near = attained + EXCESS_SHARE * larger(attained - own->limit, 0) + own->slack;
    return larger(larger(own->limit, own->closed), near);
}

/* How far a lemma's bound may be above the truth, in its slack. */
static double doubt_of(const row_account *own) {
    if (!own->report.open)
        return 0;
    double gap = own->report.bound - larger(own->limit, own->report.attained);
    return smaller(gap / own->slack, 1 / LEMMA_SLACK);
}

static double doubt_before(const ledger *book, int step) {
    double doubt = 0;
    for (int row = goal_total(book->model); row < lemma_row(book->model, step, 0, false); row++)
        doubt += doubt_of(book->rows + row);
    return doubt;
}

/* The row's bound is the highest of all its boxes: closed, queued and under examination. */
static void update_bound(ledger *book, int row) {
    row_account *own = book->rows + row;
    double bound = queue_bound(&book->pool, own->queue);
    if (bound <= target_of(own)) {
        own->closed = larger(own->closed, bound);
        queue_clear(&book->pool, &own->queue);
    }
    for (int worker = 0; worker < book->worker_count; worker++) {
        const assignment *held = book->assignments + worker;
        if (held->box != NO_BOX && held->asked.row == row)
            bound = larger(bound, book->pool.boxes[held->box].bound);
    }
    own->report.bound = smaller(own->report.bound, larger(bound, own->closed));
    own->report.open = own->busy || !queue_is_empty(own->queue);
}

static void enqueue(ledger *book, int row, int box, open_box notes) {
    row_account *own = book->rows + row;
    if (box == NO_BOX) {
        own->closed = larger(own->closed, notes.bound);
        own->report.obstacle = OUT_OF_BOXES;
        return;
    }
    book->pool.boxes[box] = notes;
    queue_push(&book->pool, &own->queue, box);
}

/* A row starts from the whole box, and again whenever the lemmas before it are much better. */
static void begin_turn(ledger *book, int row) {
    row_account *own = book->rows + row;
    double doubt = doubt_before(book, step_of_row(book->model, row));
    own->begun = true;
    if (doubt >= RESTART * own->doubt)
        return;
    own->doubt = doubt;
    own->closed = -INFINITY;
    queue_clear(&book->pool, &own->queue);
    enqueue(book, row, pool_take(&book->pool, book->whole), (open_box){.bound = own->report.bound});
    update_bound(book, row);
}

/* The goals get at least half of a round, and a lemma no turn unless an open goal comes later. */
static void begin_round(ledger *book) {
    const proof_model *model = book->model;
    int goals = 0;
    int last_step = 0;
    for (int row = 0; row < goal_total(model); row++)
        if (book->rows[row].report.open) {
            goals++;
            last_step = step_of_row(model, row) > last_step ? step_of_row(model, row) : last_step;
        }
    int needed = lemma_row(model, last_step, 0, false);
    int lemmas = 0;
    for (int row = goal_total(model); row < needed; row++)
        lemmas += book->rows[row].report.open;
    book->round_turns *= 2;
    for (int row = 0; row < row_total(model); row++) {
        row_account *own = book->rows + row;
        own->begun = false;
        own->turns = row < needed ? book->round_turns : 0;
        if (!is_lemma(book, row) && lemmas > goals)
            own->turns *= (double)lemmas / goals;
    }
}

static int next_row(ledger *book) {
    int total = row_total(book->model);
    for (int place = 0; place < total; place++) {
        int row = (place + goal_total(book->model)) % total;
        row_account *own = book->rows + row;
        if (!own->report.open || own->turns < 1)
            continue;
        if (!own->begun)
            begin_turn(book, row);
        if (!queue_is_empty(own->queue))
            return row;
    }
    return NO_ROW;
}

static bool all_are_idle(const ledger *book) {
    for (int worker = 0; worker < book->worker_count; worker++)
        if (book->assignments[worker].box != NO_BOX)
            return false;
    return true;
}

bool ledger_assign(ledger *book, int worker) {
    int row = next_row(book);
    while (row == NO_ROW && all_are_idle(book) && !ledger_is_finished(book)) {
        begin_round(book);
        row = next_row(book);
    }
    if (row == NO_ROW || ledger_is_finished(book))
        return false;
    row_account *own = book->rows + row;
    int box = queue_pop(&book->pool, &own->queue);
    bool widest = book->pool.boxes[box].stalls % STALLS_TO_WIDEST == STALLS_TO_WIDEST - 1;
    question asked = {row, target_of(own), larger(own->limit, own->report.attained), widest};
    book->assignments[worker] = (assignment){asked, box};
    own->turns--;
    own->busy++;
    return true;
}

static void divide(ledger *book, assignment held, finding found) {
    row_account *own = book->rows + held.asked.row;
    open_box notes = book->pool.boxes[held.box];
    double target = held.asked.target;
    bool stalled = !(found.bound - target < (1 - STALL) * (notes.bound - target));
    notes.stalls = stalled ? notes.stalls + 1 : 0;
    notes.bound = smaller(notes.bound, found.bound);
    bool given_up = own->closed > own->limit || own->report.attained == INFINITY;
    if (notes.bound > target && !(given_up && own->report.obstacle))
        own->report.obstacle = found.obstacle;
    if (notes.bound <= target || found.split == TOO_SMALL) {
        own->closed = larger(own->closed, notes.bound);
        pool_give(&book->pool, held.box);
        return;
    }
    if (found.contracted)
        own->closed = larger(own->closed, target);
    if (found.split != NO_SPLIT) {
        interval *sides = pool_sides(&book->pool, held.box);
        double middle = iv_middle(sides[found.split]);
        int other = pool_take(&book->pool, sides);
        if (other != NO_BOX)
            pool_sides(&book->pool, other)[found.split].lo = middle;
        sides[found.split].hi = middle;
        enqueue(book, held.asked.row, other, notes);
    }
    enqueue(book, held.asked.row, held.box, notes);
}

bool ledger_note(ledger *book, int row, double attained, const interval *witness) {
    row_account *own = book->rows + row;
    if (!(attained > own->report.attained))
        return false;
    own->report.attained = attained;
    if (is_lemma(book, row))
        return false;
    for (int i = 0; i < book->pool.coordinates; i++)
        book->witnesses[(size_t)row * book->pool.coordinates + i] = iv_middle(witness[i]);
    return attained > own->limit;
}

bool ledger_record(ledger *book, int worker, finding found, const interval *witness) {
    assignment held = book->assignments[worker];
    int row = held.asked.row;
    row_account *own = book->rows + row;
    book->assignments[worker].box = NO_BOX;
    own->busy--;
    if (found.cut_short) {
        queue_push(&book->pool, &own->queue, held.box);
        own->turns++;
        return false;
    }
    book->examined++;
    divide(book, held, found);
    bool exceeded = ledger_note(book, row, found.attained, witness);
    update_bound(book, row);
    return exceeded;
}
