/* The worst-case search: the paper's violation maximisation, for every row at once.
 *
 * The planner and the onboard solver both call it. It is local: it climbs from many starts, and
 * adds to the pool each hill that is its row's worst or nearly binds. The starts are
 *
 *   1. the hills of a cheap model of each row, which the shape chooses;
 *   2. the best of random samples (multistart);
 *   3. the worst so far, with one step's disturbance changed at a time (coordinate search). */
#ifndef UARO_SEARCH_H
#define UARO_SEARCH_H

#include "searcher.h"

typedef enum { TREE, TUBE } shape_name;

/* What differs between few uncertain values and many. */
typedef struct search_shape {
    shape_name name;
    /* Returns the work at which the search's effort is spent. */
    double (*climb_from_model)(searcher *s, effort e);
    /* At most this many samples are drawn. */
    int (*samples)(const searcher *s, double work);
    /* A coordinate search tries every point of W's scan, and is not cut short. */
    bool exhaustive;
    /* Null where nearly every corner is tried, and no row keeps a reserve. */
    void (*note_nonlinearity)(searcher *s);
} search_shape;

extern const search_shape tree_search;
extern const search_shape tube_search;

/* `loop_open`, and the shape for the uncertain values that then remain. */
void search_open(searcher *s, int k, int depth, const double *history, bool measured);

void search(searcher *s, effort e);

#endif
