static void project(double *v) {
    for (int i = 0; i < NW; i++)
        v[i] = clamp(v[i], -1, 1);
}
