/* One interface to the solvers that acados_template generates, whose functions each carry their
 * solver's name. onboard/solver/build.py instantiates it for each, and lists them. */
#ifndef UARO_GENERATED_SOLVER_H
#define UARO_GENERATED_SOLVER_H

typedef struct {
    void *capsule;
    void *config;
    void *dims;
    void *in;
    void *out;
    void *options;
    void *solver;
} acados_parts;

typedef struct {
    int variables; /* of a solver of one stage, without γ */
    int cases;
    int (*create)(acados_parts *parts, int stages); /* zero for success */
    void (*destroy)(void *capsule);
    void (*set_parameters)(void *capsule, int stage, double *parameters, int count);
    int (*solve)(void *capsule);
} generated_solver;

/* Those of one stage, from the smallest to the largest, and then a null. */
extern const generated_solver *const uaro_solvers[];
/* That of a tube's stages, or null. */
extern const generated_solver *const uaro_staged_solver;

#define DEFINE_GENERATED_SOLVER(name, variables, cases)                                            \
    static int create(acados_parts *parts, int stages) {                                           \
        double weights[stages];                                                                    \
        for (int i = 0; i < stages; i++)                                                           \
            weights[i] = 1;                                                                        \
        name##_solver_capsule *made = name##_acados_create_capsule();                              \
        if (!made || name##_acados_create_with_discretization(made, stages, weights))              \
            return 1;                                                                              \
        *parts = (acados_parts){made,          made->nlp_config, made->nlp_dims,  made->nlp_in,    \
                                made->nlp_out, made->nlp_opts,   made->nlp_solver};                \
        return 0;                                                                                  \
    }                                                                                              \
    static void destroy(void *capsule) {                                                           \
        name##_acados_free(capsule);                                                               \
        name##_acados_free_capsule(capsule);                                                       \
    }                                                                                              \
    static void set_parameters(void *capsule, int stage, double *parameters, int count) {          \
        name##_acados_update_params(capsule, stage, parameters, count);                            \
    }                                                                                              \
    static int solve(void *capsule) {                                                              \
        return name##_acados_solve(capsule);                                                       \
    }                                                                                              \
    const generated_solver name = {variables, cases, create, destroy, set_parameters, solve};

#endif
