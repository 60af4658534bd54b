/* One call of the solver, from standard input to standard output, for running under an emulator.
 * Both processors are little-endian, with the same sizes of int and double. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "uaro.h"

static void *read_array(void) {
    long long bytes;
    if (fread(&bytes, sizeof bytes, 1, stdin) != 1) exit(2);
    char *data = malloc(bytes + 1);
    if (!data || fread(data, 1, bytes, stdin) != (size_t)bytes) exit(2);
    return data;
}

int main(void) {
    const int *integers = read_array();
    const double *reals = read_array();
    const int *call = read_array(); /* k, depth, trusted, seeds, the size of the answer */
    const double *history = read_array(), *nodes = read_array(), *seeds = read_array();
    double *answer = calloc(call[4], sizeof *answer);
    const description *d = uaro_create(integers, reals);
    if (!d || !answer) return 2;
    int status =
        uaro_solve(d, call[0], call[1], call[2], call[3], INFINITY, history, nodes, seeds, answer);
    fwrite(&status, sizeof status, 1, stdout);
    fwrite(answer, sizeof *answer, call[4], stdout);
    return 0;
}
