/* Metropolis Monte Carlo for hard discs or spheres in the periodic unit box. hard_spheres.py calls it.

Only +, -, *, / and sqrt are used, which IEEE 754 rounds alike everywhere, so a seed gives one result on all machines.
*/
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

/* The particles, sorted into a grid of bins that are at least one diameter wide. Each bin is a linked list. */
typedef struct {
    int64_t d, bins; /* along each axis */
    double *centres, *radii;
    int64_t *first, *next;
} Box;

/* SplitMix64, as a number in [0, 1). */
static double uniform(uint64_t *state) {
    uint64_t z = (*state += 0x9e3779b97f4a7c15u);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return ((z ^ (z >> 31)) >> 11) * 0x1p-53;
}

static int64_t bin_along(const Box *box, double x) { return (int64_t)(x * box->bins); }

static int64_t *list_at(const Box *box, const double *x) {
    int64_t bin = 0;
    for (int64_t k = 0; k < box->d; k++) bin = bin * box->bins + bin_along(box, x[k]);
    return box->first + bin;
}

static void insert(Box *box, int64_t i) {
    int64_t *list = list_at(box, box->centres + i * box->d);
    box->next[i] = *list, *list = i;
}

static void withdraw(Box *box, int64_t i) {
    int64_t *link = list_at(box, box->centres + i * box->d);
    while (*link != i) link = box->next + *link;
    *link = box->next[i];
}

/* The largest radius, up to `wanted`, that particle i can have at x. The search ends once that is below `needed`. */
static double room(const Box *box, int64_t i, const double *x, double wanted, double needed) {
    const int64_t d = box->d, bins = box->bins, width = bins > 1 ? 3 : 1;
    int64_t near[3][3] = {{0}}; /* the own and the adjacent bins along each axis; in 2D the first axis is unused */
    for (int64_t k = 0; k < d; k++) {
        const int64_t own = bin_along(box, x[k]);
        int64_t *along = near[3 - d + k];
        along[0] = own, along[1] = (own ? own : bins) - 1, along[2] = own + 1 < bins ? own + 1 : 0;
    }
    for (int64_t a = 0; a < (d == 3 ? width : 1); a++)
        for (int64_t b = 0; b < width; b++)
            for (int64_t c = 0; c < width; c++)
                for (int64_t j = box->first[(near[0][a] * bins + near[1][b]) * bins + near[2][c]]; j >= 0; j = box->next[j]) {
                    double squared = 0, contact = wanted + box->radii[j];
                    for (int64_t k = 0; k < d; k++) {
                        const double apart = fabs(x[k] - box->centres[j * d + k]), around = 1 - apart;
                        const double nearest = apart < around ? apart : around;
                        squared += nearest * nearest;
                    }
                    if (squared >= contact * contact || j == i) continue;
                    wanted = sqrt(squared) - box->radii[j];
                    if (wanted < needed) return wanted;
                }
    return wanted;
}

/* Try to move each particle by up to `step` along each axis, and let it grow towards its final radius.
Returns the number of particles that are still too small. */
static int64_t sweep(Box *box, int64_t count, const double *final, double step, uint64_t *state) {
    int64_t growing = 0;
    for (int64_t i = 0; i < count; i++) {
        double trial[3], *centre = box->centres + i * box->d, *radius = box->radii + i;
        for (int64_t k = 0; k < box->d; k++) {
            trial[k] = centre[k] + step * (2 * uniform(state) - 1);
            if (trial[k] < 0) trial[k] += 1;
            if (trial[k] >= 1) trial[k] -= 1;
        }
        const double possible = room(box, i, trial, final[i], *radius);
        if (possible >= *radius) {
            withdraw(box, i);
            for (int64_t k = 0; k < box->d; k++) centre[k] = trial[k];
            insert(box, i);
            *radius = possible;
        }
        growing += *radius < final[i];
    }
    return growing;
}

/* Grow random points to the radii `final` in at most `patience` sweeps, and then equilibrate them in `sweeps` more.
Writes `centres` (count, d). Returns 0, or 1 if the particles jam, or 2 if memory is short. */
int equilibrate(int64_t count, int64_t d, const double *final, int64_t bins, double step, int64_t patience,
                int64_t sweeps, uint64_t state, double *centres) {
    const int64_t lists = d == 3 ? bins * bins * bins : bins * bins;
    Box box = {d, bins, centres, calloc(count, sizeof(double)), malloc(lists * sizeof(int64_t)),
               malloc(count * sizeof(int64_t))};
    int status = 2;
    if (box.radii && box.first && box.next) {
        for (int64_t bin = 0; bin < lists; bin++) box.first[bin] = -1;
        for (int64_t k = 0; k < count * d; k++) centres[k] = uniform(&state);
        for (int64_t i = 0; i < count; i++) insert(&box, i);
        status = 1;
        while (status && patience--) status = sweep(&box, count, final, step, &state) > 0;
        while (!status && sweeps--) sweep(&box, count, final, step, &state);
    }
    free(box.radii), free(box.first), free(box.next);
    return status;
}
