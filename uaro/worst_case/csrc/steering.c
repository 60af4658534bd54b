#include "steering.h"

enum { HALVINGS = 18, STEERING_PASSES = 3 };

typedef struct {
    double score;
    double v[MAX_SIZE];
    double state[MAX_SIZE];
} choice;

/* The Hamiltonian of step j, or with a `target` how near `state` comes to it. */
static double score(closed_loop *loop, int j, const double *state, const double *target) {
    const problem *p = loop->problem;
    double sum = 0;
    if (target) {
        for (int i = 0; i < p->nx; i++)
            sum -= pow((state[i] - target[i]) / p->sizes.states[i], 2);
        return sum;
    }
    int row = (int)loop->scenario[STEERING_AT] - BY_ROW;
    if (row >= 0) {
        loop_evaluate_outputs(loop);
        sum = loop->rows[row];
    }
    return sum + dot(loop->costates + (j + 1) * p->nx, state, p->nx);
}

/* `trial` has a disturbance, and a guess of the root. */
static void consider(closed_loop *loop, int j, const double *target, choice *trial, choice *best) {
    const problem *p = loop->problem;
    set_point(&p->disturbances, trial->v, loop->path.ws + j * p->nw);
    loop->meter.work += step_work(p);
    if (!next_state(p, j, point_at(p, loop->path, j), trial->state))
        return;
    double value = score(loop, j, trial->state, target);
    if (value > best->score) {
        best->score = value;
        copy(best->v, trial->v, p->nw);
        copy(best->state, trial->state, p->nx);
    }
}

/* Give step j the disturbance and the root that score highest, by a scan and then by halving. */
static void push_furthest(closed_loop *loop, int j, const double *target) {
    const problem *p = loop->problem;
    const transition *t = p->transitions + p->schedule[j];
    double *v = loop->xi + p->blocks[j + 1].first;
    double *guess = loop->guesses + (j + 1) * p->nx;
    choice best = {.score = -INFINITY};
    copy(best.v, v, p->nw);
    copy(best.state, guess, p->nx);
    choice trial = best;
    consider(loop, j, target, &trial, &best);
    int roots = t->implicit ? p->scan.seeds_per_point : 1;
    for (int index = 0; index < p->scan.count * roots; index++) {
        copy(trial.v, p->scan.points + index / roots * p->nw, p->nw);
        copy(trial.state, t->seeds + index % p->scan.seed_count * p->nx, p->nx);
        consider(loop, j, target, &trial, &best);
    }
    for (int halving = 1; halving <= HALVINGS; halving++) {
        for (int move = 0; move < 2 * p->nw; move++) {
            copy(trial.v, best.v, p->nw);
            copy(trial.state, best.state, p->nx);
            trial.v[move / 2] += ldexp(move % 2 ? p->scan.spacing : -p->scan.spacing, -halving);
            set_project(&p->disturbances, trial.v);
            consider(loop, j, target, &trial, &best);
        }
    }
    copy(v, best.v, p->nw);
    copy(guess, best.state, p->nx);
}

void follow_costates(closed_loop *loop, int from) {
    const problem *p = loop->problem;
    if (loop->scenario[STEERING_AT] == NOT_STEERED)
        return;
    if (loop->scenario[STEERING_AT] >= BY_ROW)
        loop_roll(loop, from, p->N);
    for (int j = from; j < p->N && !meter_is_late(&loop->meter); j++) {
        loop_choose_input(loop, j);
        push_furthest(loop, j, NULL);
        loop_advance(loop, j);
    }
}

void steer_at_random(closed_loop *loop) {
    const problem *p = loop->problem;
    for (int j = loop->policy.k + 1; j <= p->N; j++)
        for (int i = 0; i < p->nx; i++)
            loop->costates[j * p->nx + i] = (2 * uniform(&loop->meter) - 1) / p->sizes.states[i];
    loop->scenario[STEERING_AT] = BY_COSTATES;
    follow_costates(loop, loop->policy.k);
}

void take_costates(adjoint *a, int row) {
    closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    adjoint_of_row(a, row);
    copy(loop->costates, a->on.xs, state_count(p));
    bool direct = p->outputs_read_w && row < p->outputs;
    loop->scenario[STEERING_AT] = direct ? BY_ROW + row : BY_COSTATES;
}

double steer(adjoint *a, int row, double *kept) {
    closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    double settled = SETTLED * p->sizes.rows[row];
    double best = loop_row(loop, loop->policy.k, row);
    copy(kept, loop->scenario, p->scenario_size);
    /* A costate is right only once the later steps stand on their peaks. */
    for (int pass = 0; pass < STEERING_PASSES; pass++) {
        take_costates(a, row);
        follow_costates(loop, loop->policy.k);
        double value = loop_row(loop, loop->policy.k, row);
        if (!(value >= best - settled))
            continue;
        bool gained = value > best + settled;
        best = value;
        copy(kept, loop->scenario, p->scenario_size);
        if (!gained)
            break;
    }
    loop_load(loop, kept);
    return best;
}

void find_extremes(closed_loop *loop, int j, double ends[2][MAX_SIZE]) {
    const problem *p = loop->problem;
    double *costate = loop->costates + (j + 1) * p->nx;
    double steering = loop->scenario[STEERING_AT];
    loop->scenario[STEERING_AT] = BY_COSTATES;
    for (int i = 0; i < p->nx; i++)
        costate[i] += SETTLED / p->sizes.states[i]; /* or one of zero would have no extremes */
    for (int end = 0; end < 2; end++) {
        for (int i = 0; i < p->nx; i++)
            costate[i] = -costate[i];
        push_furthest(loop, j, NULL);
        copy(ends[end], loop->guesses + (j + 1) * p->nx, p->nx);
    }
    loop->scenario[STEERING_AT] = steering;
}

void steer_toward(closed_loop *loop, int j, const double *target) {
    push_furthest(loop, j, target);
    loop_advance(loop, j);
    follow_costates(loop, j + 1);
}
