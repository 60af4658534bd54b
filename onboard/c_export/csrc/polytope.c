/* Dykstra's method comes close; shrinking toward the centre makes the result a member. */
static void project(double *v) {
    double pushes[FACE_COUNT] = {0};
    for (int sweep = 0; sweep < PROJECTION_SWEEPS; sweep++) {
        for (int f = 0; f < FACE_COUNT; f++) {
            double beyond = (dot(v, FACES[f], NW) - 1) / dot(FACES[f], FACES[f], NW);
            double push = fmax(0, pushes[f] + beyond);
            for (int i = 0; i < NW; i++)
                v[i] -= (push - pushes[f]) * FACES[f][i];
            pushes[f] = push;
        }
    }
    double reach = 1;
    for (int f = 0; f < FACE_COUNT; f++)
        reach = fmax(reach, dot(v, FACES[f], NW));
    for (int i = 0; i < NW; i++)
        v[i] /= reach;
}
