/* Dykstra's method comes close; shrinking toward the centre makes the result a member. */
static void project(double *v) {
    double pushes[FACE_COUNT] = {0};
    for (int sweep = 0; sweep < PROJECTION_SWEEPS; sweep++) {
        for (int f = 0; f < FACE_COUNT; f++) {
            const double *face = FACES + f * NW;
            double beyond = (dot(v, face, NW) - 1) / dot(face, face, NW);
            double push = fmax(0, pushes[f] + beyond);
            for (int i = 0; i < NW; i++)
                v[i] -= (push - pushes[f]) * face[i];
            pushes[f] = push;
        }
    }
    double reach = 1;
    for (int f = 0; f < FACE_COUNT; f++)
        reach = fmax(reach, dot(v, FACES + f * NW, NW));
    for (int i = 0; i < NW; i++)
        v[i] /= reach;
}
