static void project(double *v) {
    double reach = fmax(1, sqrt(dot(v, v, NW)));
    for (int i = 0; i < NW; i++)
        v[i] /= reach;
}
