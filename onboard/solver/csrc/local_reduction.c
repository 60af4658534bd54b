#include "local_reduction.h"

#include "stride.h"

enum { MAX_ROUNDS = 24, MOST_CORNERS = 256, TUBE_VARIABLES = 43 };

/* Work, as meter.h counts it. */
#define TREE_WORK 4e6
#define TUBE_WORK 3e6
#define REPAIR_WORK 4e7 /* without a policy that holds, time is better spent than saved */
#define SEARCH_WORK 1.2e6
#define SECOND_CHECK_WORK 4e6 /* after this much, a policy that fails its check is given up */
#define ROUNDS_TIME_SHARE 0.5 /* of the deadline */

#define AS_PROMISED 1e-4 /* of the cost's size */

bool reduction_init(reduction *r, searcher *s, arena *memory, const double *scales,
                    const double *rest) {
    const problem *p = &s->problem;
    r->searcher = s;
    if (!sqp_init(&r->sqp, p, memory))
        return false;
    shape largest = sqp_largest_shape(&r->sqp);
    r->reduced = reduced_create(s, memory, largest);
    r->choice = choice_create(memory, largest.cases);
    r->acceptance = acceptance_create(s, memory, scales);
    r->given = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    r->kept = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    r->best = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    r->rest = rest;
    return !memory->failed;
}

static bool is_tree(const reduction *r) {
    return loop_has_few_dimensions(&r->searcher->loop);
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

static void search_quickly(reduction *r) {
    search(r->searcher, (effort){0, .thorough = false, .inputs = is_tree(r)});
}

static void search_thoroughly(reduction *r) {
    search(r->searcher, (effort){SEARCH_WORK, .thorough = true, .inputs = false});
}

static bool has_work_left(reduction *r, double until) {
    meter *m = &r->searcher->loop.meter;
    return m->work < until && meter_elapsed_s(m) < ROUNDS_TIME_SHARE * m->deadline_s;
}

static rival present_rival(const reduction *r, const uaro_question *question) {
    double cost = worst_cost(&r->acceptance);
    bool promised =
        question->trusted && cost <= question->promised && violation(&r->acceptance) <= GUARANTEED;
    return (rival){violation(&r->acceptance) <= INHERITED, cost,
                   promised ? question->promised : INFINITY};
}

static void open_reduced_problem(reduction *r) {
    int room = sqp_largest_shape(&r->sqp).variables;
    reduced_open(&r->reduced, is_tree(r) || room < TUBE_VARIABLES ? room : TUBE_VARIABLES);
    r->reduced.padded = sqp_shape(&r->sqp, r->reduced.variables);
    sqp_restart(&r->sqp, &r->searcher->problem);
    choose_cases(&r->choice, &r->reduced);
}

/* Rounds of solve and search. `best` becomes the best policy that held, if one beats the policy in
 * hand. Returns whether acados ever gave an answer. */
static bool reduce(reduction *r, rival best) {
    acceptance *a = &r->acceptance;
    const meter *m = &r->searcher->loop.meter;
    stride pace = stride_open(is_tree(r));
    round_verdict verdict = KEEP;
    double size = r->searcher->problem.sizes.rows[COST];
    double began = m->work;
    bool answered = false;
    open_reduced_problem(r);
    for (int round = 0; round < MAX_ROUNDS; round++) {
        if (verdict != CORRECT) {
            pace.merit = merit(a);
            keep_nodes(r, r->kept);
        }
        double cost_before = worst_cost(a);
        double work_before = m->work;
        double promised = 0;
        aim(a, round > 1);
        set_offsets(&r->reduced, a->margins);
        bool solved = sqp_solve(&r->sqp, &r->reduced, pace.options, &promised);
        answered = answered || solved;
        pool_evaluate(&r->searcher->pool);

        double budget = !best.holds && isinf(best.promise) ? REPAIR_WORK
                        : is_tree(r)                       ? TREE_WORK
                                                           : TUBE_WORK;
        bool last = !has_work_left(r, began + budget - (m->work - work_before) / 2);
        if (!last) /* otherwise the thorough search comes next */
            search_quickly(r);
        if (solved && holds(a) && (!best.holds || worst_cost(a) < best.cost)) {
            best = (rival){true, worst_cost(a), best.promise};
            keep_nodes(r, r->best);
        }
        bool as_promised = worst_cost(a) - cost_before < (promised + AS_PROMISED) * size;
        round_result result = {solved, solved && holds(a) && as_promised, promised, merit(a)};
        if (last || stride_has_settled(&pace, result))
            break;

        choose_cases(&r->choice, &r->reduced);
        verdict = stride_judge(&pace, result, verdict);
        if (verdict == TAKE_BACK)
            use_nodes(r, r->kept, node_entries(r));
    }
    return answered;
}

/* Move the policy back toward `safe` until it beats the rival on the pool's scenarios. If it never
 * does, the pool is left half evaluated. */
static bool retreat(reduction *r, const double *safe, rival other) {
    static const double shares[] = {0.15, 0.4, 0.65, 1};
    double *nodes = r->searcher->loop.policy.nodes;
    bool won = beats(&r->acceptance, other);
    for (size_t i = 0; i < sizeof shares / sizeof *shares && !won; i++) {
        if (safe == r->given && shares[i] == 1)
            break;
        for (int entry = 0; entry < node_entries(r); entry++)
            nodes[entry] += shares[i] * (safe[entry] - nodes[entry]);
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
    if (isfinite(given.cost) && draw_toward_rest(r->searcher, a, r->rest, tied)) {
        best = (rival){true, equally_good(a), given.promise};
        given.cost = tied.cost;
    }
    keep_nodes(r, r->best);
    outcome result = isfinite(given.cost) && reduce(r, best) ? UNCHECKED : UNANSWERED;
    bool any_best = memcmp(r->best, r->given, (size_t)node_entries(r) * sizeof(double));
    bool may_retreat = given.holds || any_best;
    if (result == UNCHECKED && may_retreat && retreat(r, any_best ? r->best : r->given, best)) {
        search_thoroughly(r);
        if (!beats(a, given) && given.holds &&
            has_work_left(r, is_tree(r) ? INFINITY : SECOND_CHECK_WORK) &&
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

static void look_at_policy_in_hand(reduction *r, const uaro_question *question) {
    searcher *s = r->searcher;
    if (is_tree(r) && !s->problem.rough && 1 << s->loop.dimensions <= MOST_CORNERS)
        grid_add_corners(&s->grid);
    if (is_tree(r) || !question->trusted)
        search_quickly(r);
    else
        measure_tube(s);
}

/* The recalled states include some that the flight rules out. So they can pass a new policy, but
 * never fault the one in hand, whose promise stands on its own search. */
static uaro_status improve_on_recalled_states(reduction *r, const uaro_question *question,
                                              uaro_answer *answer) {
    const acceptance *a = &r->acceptance;
    bool stands = violation(a) <= INHERITED && worst_cost(a) <= question->promised;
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
    look_at_policy_in_hand(r, question);
    rival given = present_rival(r, question);
    if (r->searcher->loop.recalls && question->trusted)
        return improve_on_recalled_states(r, question, answer);
    outcome result = improve(r, given);

    /* After a check that failed, a trusted policy's promise stands on its earlier search. */
    bool promise_stands = result == FAILED && isfinite(present_rival(r, question).promise);
    if (result != PASSED && !promise_stands)
        search_thoroughly(r);
    if (result != PASSED && given.holds && violation(a) > INHERITED)
        result = improve(r, present_rival(r, question));
    bool adopted = result == PASSED;
    if (!adopted && result != UNANSWERED && violation(a) > GUARANTEED)
        adopted = come_nearest(r);

    answer->found = worst_cost(a);
    answer->bound =
        promise_stands && !adopted ? larger(question->promised, answer->found) : bound(a);
    answer->violation = violation(a);
    return adopted ? UARO_ADOPTED : result == UNANSWERED ? UARO_UNSOLVED : UARO_KEPT;
}
