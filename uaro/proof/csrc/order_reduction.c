#include "order_reduction.h"

enum { RANKING_WORK = 100 };

void choice_lay_out(symbol_choice *c, int symbols, storage *memory) {
    c->ranked = storage_take(memory, symbols, sizeof(ranked_symbol));
    c->kept = storage_take(memory, symbols, sizeof(int));
}

static int by_symbol(const void *a, const void *b) {
    return ((const ranked_symbol *)a)->symbol - ((const ranked_symbol *)b)->symbol;
}

static int by_loss(const void *a, const void *b) {
    double first = ((const ranked_symbol *)a)->loss;
    double second = ((const ranked_symbol *)b)->loss;
    return first == second ? by_symbol(a, b) : first > second ? -1 : 1;
}

/* Its 1-norm less its largest entry, with each form in the unit of its own width. */
static double loss_of(const basis *b, form *const *forms, int size, int symbol) {
    double sum = 0;
    double largest = 0;
    for (int i = 0; i < size; i++) {
        double share = symbol_weight(b, forms[i], symbol) / (forms[i]->rest + UNDERFLOW_PAD);
        sum += share;
        largest = larger(largest, share);
    }
    return sum - largest;
}

void choose_symbols(symbol_choice *c, basis *b, form *const *forms, int size, int count) {
    for (int symbol = 0; symbol < b->symbol_count; symbol++)
        c->ranked[symbol] = (ranked_symbol){loss_of(b, forms, size, symbol), symbol};
    qsort(c->ranked, b->symbol_count, sizeof *c->ranked, by_loss);
    qsort(c->ranked, count, sizeof *c->ranked, by_symbol);
    for (int i = 0; i < count; i++)
        c->kept[i] = c->ranked[i].symbol;
    c->count = count;
    b->work += b->symbol_count * (RANKING_WORK + size);
}
