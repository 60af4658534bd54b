#include "cases.h"

#include "steering.h"

int cases_run_end(const case_list *cases, int first) {
    int end = first + 1;
    while (end < cases->count && cases->scenario_of[end] == cases->scenario_of[first])
        end++;
    return end;
}

/* Fly a run's scenario as far as its rows need, and return that step. */
static int fly_run(closed_loop *loop, const case_list *cases, int first, bool steer) {
    const problem *p = loop->problem;
    double *scenario = cases_scenario(p, cases, first);
    int until = loop->policy.k;
    int end = cases_run_end(cases, first);
    for (int i = first; i < end; i++)
        if (row_step(p, cases->row_of[i]) > until)
            until = row_step(p, cases->row_of[i]);
    loop_load(loop, scenario);
    if (steer)
        follow_costates(loop, loop->policy.k);
    if (!loop_roll(loop, loop->policy.k, until)) {
        for (int i = first; i < end; i++)
            loop->rows[cases->row_of[i]] = INFINITY;
    } else if (steer && p->rough) {
        copy(scenario, loop->scenario, p->scenario_size);
    }
    return until;
}

void cases_evaluate(closed_loop *loop, const case_list *cases, double *values) {
    for (int first = 0; first < cases->count; first = cases_run_end(cases, first)) {
        fly_run(loop, cases, first, true);
        for (int i = first, end = cases_run_end(cases, first); i < end; i++)
            values[i] = loop->rows[cases->row_of[i]];
    }
}

void cases_differentiate(adjoint *a, const case_list *cases, int i, bool steer) {
    if (i == 0 || cases->scenario_of[i] != cases->scenario_of[i - 1]) {
        int until = fly_run(a->loop, cases, i, steer);
        if (cases_run_end(cases, i) - i > a->loop->problem->nx)
            linearise(a, until);
    }
    adjoint_of_row(a, cases->row_of[i]);
}
