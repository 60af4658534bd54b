#include "local_reduction.h"

#include "trust_region.h"

enum { MAX_ROUNDS = 24, RETREATS = 4 };
#define WORTH_A_ROUND 0.005 /* of the cost's size */

/* Work, as meter.h counts it. */
#define REPAIR_WORK 4e7 /* without a policy that holds, time is better spent than saved */
#define SEARCH_WORK 1.2e6

bool reduction_init(reduction *r, searcher *s, arena *memory, const uaro_plan *plan) {
    const problem *p = &s->problem;
    r->searcher = s;
    if (!sqp_init(&r->sqp, p, memory))
        return false;
    dimensions largest = sqp_largest(&r->sqp);
    r->reduced = reduced_create(s, memory, largest);
    r->choice = choice_create(memory, largest.cases);
    r->acceptance = acceptance_create(s, memory, plan);
    r->given = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    r->kept = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    r->best = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    return staged_init(&r->staged, &r->reduced, memory, plan->stages) && !memory->failed;
}

static int node_entries(const reduction *r) {
    return r->searcher->loop.policy.level[r->searcher->problem.N] * r->searcher->problem.nu;
}

static void keep_nodes(const reduction *r, double *nodes) {
    copy(nodes, r->searcher->loop.policy.nodes, node_entries(r));
}

static void use_nodes(reduction *r, const double *nodes, int count) {
    copy(r->searcher->loop.policy.nodes, nodes, count);
    pool_evaluate(&r->searcher->pool);
}

static void search_thoroughly(reduction *r) {
    search(r->searcher, (effort){SEARCH_WORK, .thorough = true, .inputs = false});
}

/* Half of the deadline is kept for the check. */
static bool has_work_left(reduction *r, double until) {
    meter *m = &r->searcher->loop.meter;
    return m->work < until && meter_elapsed_s(m) < m->deadline_s / 2;
}

/* A larger violation than a plan's audit allows is to be mended. */
static bool is_sound(const acceptance *a) {
    return violation(a) <= a->plan->tolerances.audit;
}

/* And one that is larger than the guarantee allows, at any cost. */
static bool may_fly(const acceptance *a) {
    return violation(a) <= a->plan->tolerances.guarantee;
}

static rival present_rival(const reduction *r, const uaro_question *question) {
    double cost = worst_cost(&r->acceptance);
    bool promised = question->trusted && cost <= question->promised && may_fly(&r->acceptance);
    return (rival){is_sound(&r->acceptance), cost, promised ? question->promised : INFINITY};
}

static void open_reduced_problem(reduction *r) {
    r->reduced.staged = staged_fits(&r->staged);
    if (r->reduced.staged) {
        r->reduced.padded = (dimensions){.cases = r->staged.stages->cases};
        staged_restart(&r->staged);
    } else {
        int room = sqp_largest(&r->sqp).variables;
        reduced_open(&r->reduced, (int)smaller(room, shape_of(r->searcher)->most_variables));
        r->reduced.padded = sqp_fitting(&r->sqp, r->reduced.variables);
        sqp_restart(&r->sqp, &r->searcher->problem);
    }
    r->choice.rounds = 0;
    choose_cases(&r->choice, &r->reduced);
}

static bool solve(reduction *r, double damping, double *promised) {
    set_offsets(&r->reduced, r->acceptance.margins);
    if (r->reduced.staged)
        return staged_solve(&r->staged, r->acceptance.margins, damping, promised);
    return sqp_solve(&r->sqp, &r->reduced, damping, promised);
}

typedef struct {
    bool solved;
    double promised; /* the change of the cost, in its size */
    bool settled;    /* a further round would gain too little */
    bool last;       /* there is no work left for one */
} round_result;

/* One step of acados, and a quick search unless the thorough one comes next. */
static round_result take_round(reduction *r, double damping, double until) {
    acceptance *a = &r->acceptance;
    searcher *s = r->searcher;
    double cost_before = worst_cost(a);
    double work_before = s->loop.meter.work;
    round_result result = {0};
    aim(a);
    result.solved = solve(r, damping, &result.promised);
    pool_evaluate(&s->pool);
    result.last = !has_work_left(r, until - (s->loop.meter.work - work_before) / 2);
    if (!result.last)
        shape_of(s)->search_quickly(s);
    double change = (worst_cost(a) - cost_before) / s->problem.sizes.rows[COST];
    bool as_promised = change < result.promised + a->plan->tolerances.audit;
    result.settled = result.solved && holds(a) && as_promised && -result.promised < WORTH_A_ROUND;
    return result;
}

/* Over recalled states, a search between two rounds costs several solves and gains nothing. */
static double work_for_rounds(const searcher *s) {
    return s->loop.recalls ? 0 : shape_of(s)->work;
}

/* Rounds of solve and search. `best` becomes the best policy that held, if one beats the policy in
 * hand. Returns whether acados ever gave an answer. */
static bool reduce(reduction *r, rival best) {
    const acceptance *a = &r->acceptance;
    double began = r->searcher->loop.meter.work;
    double damping = 1;
    double merit_before = 0;
    double hoped = 0; /* the gain in merit */
    bool correcting = false;
    bool answered = false;
    open_reduced_problem(r);
    for (int round = 0; round < MAX_ROUNDS; round++) {
        if (!correcting) {
            merit_before = merit(a);
            hoped = largest_shortfall(a);
            keep_nodes(r, r->kept);
        }
        bool repairing = !best.holds && isinf(best.promise);
        double work = repairing ? REPAIR_WORK : work_for_rounds(r->searcher);
        round_result result = take_round(r, damping, began + work);
        answered = answered || result.solved;
        if (result.solved && holds(a) && (!best.holds || worst_cost(a) < best.cost)) {
            best = (rival){true, worst_cost(a), best.promise};
            keep_nodes(r, r->best);
        }
        if (result.last || result.settled)
            break;
        choose_cases(&r->choice, &r->reduced);
        if (!correcting)
            hoped = larger(hoped - result.promised, SETTLED);
        double kept = result.solved ? (merit_before - merit(a)) / hoped : -INFINITY;
        judgement judged = judge_step(kept, correcting);
        correcting = judged.verdict == CORRECT;
        damping = larger(1, judged.damping * damping);
        if (judged.verdict == TAKE_BACK)
            use_nodes(r, r->kept, node_entries(r));
    }
    return answered;
}

/* Move the policy back toward `safe` until it beats the rival on the pool's scenarios. If it never
 * does, the pool is left half evaluated. */
static bool retreat(reduction *r, const double *safe, rival other) {
    double *nodes = r->searcher->loop.policy.nodes;
    bool won = beats(&r->acceptance, other);
    int last = safe == r->given ? RETREATS - 1 : RETREATS; /* the last would be `safe` itself */
    for (int i = 1; i <= last && !won; i++) {
        for (int entry = 0; entry < node_entries(r); entry++)
            nodes[entry] += (safe[entry] - nodes[entry]) * i / RETREATS;
        won = beats_on_pool(&r->acceptance, &r->searcher->pool, other);
    }
    return won;
}

typedef enum { PASSED, FAILED, UNCHECKED, UNANSWERED } outcome;

/* Solve, and check the answer thoroughly. Unless it passed, the policy is the one in hand again,
 * and `best` the answer. */
static outcome improve(reduction *r, rival given) {
    const acceptance *a = &r->acceptance;
    acceptance_open(&r->acceptance);
    rival best = given;
    rival tied = {true, equally_good(a), given.promise};
    if (isfinite(given.cost) && draw_toward_rest(r->searcher, a, tied)) {
        best = (rival){true, equally_good(a), given.promise};
        given.cost = tied.cost;
    }
    keep_nodes(r, r->best);
    outcome result = isfinite(given.cost) && reduce(r, best) ? UNCHECKED : UNANSWERED;
    bool any_best = memcmp(r->best, r->given, (size_t)node_entries(r) * sizeof(double));
    bool may_retreat = given.holds || any_best;
    if (result == UNCHECKED && may_retreat && retreat(r, any_best ? r->best : r->given, best)) {
        search_thoroughly(r);
        if (!beats(a, given) && given.holds && has_work_left(r, shape_of(r->searcher)->patience) &&
            retreat(r, r->given, given))
            search_thoroughly(r);
        result = beats(a, given) ? PASSED : FAILED;
    }
    if (result != PASSED) {
        keep_nodes(r, r->best);
        use_nodes(r, r->given, node_entries(r));
    }
    return result;
}

/* Nothing was found that holds. Of the last answer and the policy in hand, take the nearer. */
static bool come_nearest(reduction *r) {
    double given = violation(&r->acceptance);
    use_nodes(r, r->best, node_entries(r));
    search_thoroughly(r);
    if (violation(&r->acceptance) < given)
        return true;
    use_nodes(r, r->given, node_entries(r));
    return false;
}

/* The recalled states include some that the flight rules out. So they can pass a new policy, but
 * never fault the one in hand, whose promise stands on its own search. */
static uaro_status improve_on_recalled_states(reduction *r, const uaro_question *question,
                                              uaro_answer *answer) {
    const acceptance *a = &r->acceptance;
    bool stands = is_sound(a) && worst_cost(a) <= question->promised;
    outcome result = improve(r, (rival){stands, worst_cost(a), question->promised});
    bool adopted = result == PASSED;
    answer->found = adopted ? worst_cost(a) : question->promised;
    answer->bound = adopted ? bound(a) : question->promised;
    answer->violation = adopted ? violation(a) : 0;
    return adopted ? UARO_ADOPTED : result == UNANSWERED ? UARO_UNSOLVED : UARO_KEPT;
}

uaro_status local_reduction(reduction *r, const uaro_question *question, uaro_answer *answer) {
    const acceptance *a = &r->acceptance;
    keep_nodes(r, r->given);
    shape_of(r->searcher)->look(r->searcher, question->trusted);
    rival given = present_rival(r, question);
    if (r->searcher->loop.recalls && question->trusted)
        return improve_on_recalled_states(r, question, answer);
    outcome result = improve(r, given);

    /* After a check that failed, a trusted policy's promise stands on its earlier search. */
    bool promise_stands = result == FAILED && isfinite(present_rival(r, question).promise);
    if (result != PASSED && !promise_stands)
        search_thoroughly(r);
    if (result != PASSED && given.holds && !is_sound(a))
        result = improve(r, present_rival(r, question));
    bool adopted = result == PASSED;
    if (!adopted && result != UNANSWERED && !may_fly(a))
        adopted = come_nearest(r);

    answer->found = worst_cost(a);
    answer->bound =
        promise_stands && !adopted ? larger(question->promised, answer->found) : bound(a);
    answer->violation = violation(a);
    return adopted ? UARO_ADOPTED : result == UNANSWERED ? UARO_UNSOLVED : UARO_KEPT;
}
