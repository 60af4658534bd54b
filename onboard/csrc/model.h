/* What the code generated for one model provides. */
#ifndef UARO_MODEL_H
#define UARO_MODEL_H

typedef int (*generated)(const double **arguments, double **results, long long *, double *, int);

typedef struct {
    const generated *steps;         /* (x, u, w, guess) to x_next, for each transition */
    const generated *step_adjoints; /* and a weight, to the gradients in x, u and w */
    generated outputs, outputs_adjoint;
    generated flow; /* (x, u, w, h) to x; null without a differential equation */
    int step_operations, output_operations;
} model_functions;

extern const model_functions uaro_model;

#endif
