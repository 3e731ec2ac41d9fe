/* The real FFT of whole planes (ny, nz), and its inverse, for plane_fft.py. `real` is float or double, as set when
 * compiling.
 *
 * Each SIMD lane holds one line of the plane, so a transform is the textbook one with vectors for numbers. The lines
 * along y go first, two at a time as the real and the imaginary part. Their ny / 2 + 1 waves are then transposed in
 * *blocks* of LANES, and transformed along z. A plane's spectrum is complex, and ordered by block, by kz, and by ky.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "vectors.h"

typedef struct {
    Vector re, im;
} Complex;

/* A transform of length n, which is the product of `radices`; that list ends with 0. roots (n, 2) are
 * exp(-2 pi i k / n). Wave k ends up at places[k], and places[n] repeats places[0]. */
typedef struct {
    int64_t n;
    const int64_t *radices, *places;
    const real *roots;
} Plan;

int64_t fft_lanes(void) { return LANES; }

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex times_i(Complex a) { return (Complex){-a.im, a.re}; }
INLINE Complex times(Complex a, const real *b) {
    return (Complex){a.re * b[0] - a.im * b[1], a.re * b[1] + a.im * b[0]};
}

/* The DFT of the p values x[0], x[m], ..., whose output q is then multiplied by root q * twiddle. p is 2, 4 or odd. */
INLINE void butterfly(int64_t p, int64_t m, int64_t twiddle, int64_t n, const real (*roots)[2], Complex *restrict x,
                      Complex *restrict pairs) {
    const Complex first = x[0];
    if (p == 2) {
        x[0] = plus(first, x[m]), x[m] = times(minus(first, x[m]), roots[twiddle]);
    } else if (p == 4) {
        const Complex a = plus(first, x[2 * m]), b = plus(x[m], x[3 * m]);
        const Complex c = minus(first, x[2 * m]), d = times_i(minus(x[m], x[3 * m]));
        x[0] = plus(a, b), x[m] = times(minus(c, d), roots[twiddle]);
        x[2 * m] = times(minus(a, b), roots[2 * twiddle]), x[3 * m] = times(plus(c, d), roots[3 * twiddle]);
    } else {
        for (int64_t k = 1; 2 * k < p; k++) {
            pairs[k] = plus(x[k * m], x[(p - k) * m]), pairs[p - k] = times_i(minus(x[k * m], x[(p - k) * m]));
            x[0] = plus(x[0], pairs[k]);
        }
        for (int64_t q = 1; 2 * q < p; q++) {
            Complex even = first, odd = {0};
            for (int64_t k = 1, power = q; 2 * k < p; k++, power += power + q < p ? q : q - p) {
                const real *root = roots[power * (n / p)];
                even.re += root[0] * pairs[k].re, even.im += root[0] * pairs[k].im;
                odd.re += root[1] * pairs[p - k].re, odd.im += root[1] * pairs[p - k].im;
            }
            x[q * m] = times(plus(even, odd), roots[q * twiddle]);
            x[(p - q) * m] = times(minus(even, odd), roots[(p - q) * twiddle]);
        }
    }
}

INLINE void stage(int64_t p, int64_t span, const Plan *plan, Complex *x, Complex *scratch) {
    const int64_t n = plan->n, m = span / p, stride = n / span;
    const real(*roots)[2] = (const real(*)[2])plan->roots;
    for (int64_t first = 0; first < n; first += span)
        for (int64_t j = 0; j < m; j++) butterfly(p, m, j * stride, n, roots, x + first + j, scratch);
}

/* The FFT in place, by decimation in frequency. Read backwards, from places[n] down, it is n times the inverse. */
static void transform(const Plan *plan, Complex *x, Complex *scratch) {
    int64_t span = plan->n;
    for (const int64_t *p = plan->radices; *p; span /= *p++) {
        if (*p == 2) stage(2, span, plan, x, scratch); /* the common radices are compiled on their own */
        else if (*p == 3) stage(3, span, plan, x, scratch);
        else if (*p == 4) stage(4, span, plan, x, scratch);
        else if (*p == 5) stage(5, span, plan, x, scratch);
        else stage(*p, span, plan, x, scratch);
    }
}

/* out = a[0], b[0], a[1], b[1], ..., in two vectors. */
INLINE void interleave(Vector a, Vector b, Vector *out) {
    out[0] = shuffled(a, b, 0, 2), out[1] = shuffled(a, b, LANES / 2, 2);
}

/* Each perfect shuffle rotates the bits of an entry's index by one. */
static void transpose(Vector *tile) {
    Vector before[LANES], after[LANES];
    UNROLLED for (int i = 0; i < LANES; i++) before[i] = tile[i];
    UNROLLED for (int bit = 1; bit < LANES; bit *= 2) {
        UNROLLED for (int i = 0; i < LANES / 2; i++) interleave(before[i], before[i + LANES / 2], after + 2 * i);
        UNROLLED for (int i = 0; i < LANES; i++) before[i] = after[i];
    }
    UNROLLED for (int i = 0; i < LANES; i++) tile[i] = before[i];
}

/* Up to 2 LANES numbers, of which `count` exist. The rest are 0. */
INLINE Complex loaded(const real *from, int64_t count) {
    Complex whole, part = {0};
    if (count < 2 * LANES) return memcpy(&part, from, count * sizeof(real)), part;
    memcpy(&whole.re, from, sizeof(Vector)), memcpy(&whole.im, from + LANES, sizeof(Vector));
    return whole;
}

INLINE void store(Vector first, Vector second, real *to, int64_t count) {
    if (count < 2 * LANES) memcpy(to, &(Complex){first, second}, count * sizeof(real));
    else memcpy(to, &first, sizeof(Vector)), memcpy(to + LANES, &second, sizeof(Vector));
}

static void forward(const Plan *y, const Plan *z, const real *plane, real *spectrum, Complex *line, Complex *blocks) {
    const int64_t ny = y->n, nz = z->n, waves = ny / 2 + 1, row = nz + 2 * LANES;
    for (int64_t first = 0; first < nz; first += 2 * LANES) {
        for (int64_t j = 0; j < ny; j++) line[j] = loaded(plane + j * nz + first, nz - first);
        transform(y, line, line + ny);
        for (int64_t start = 0; start < waves; start += LANES) {
            Vector tiles[4][LANES]; /* the waves of the two sets of lines, from their symmetry */
            for (int64_t i = 0, k = start; i < LANES; i++, k += k + 1 < waves) {
                const Complex a = line[y->places[k]], b = line[y->places[ny - k]];
                tiles[0][i] = (a.re + b.re) / 2, tiles[1][i] = (a.im - b.im) / 2;
                tiles[2][i] = (a.im + b.im) / 2, tiles[3][i] = (b.re - a.re) / 2;
            }
            for (int part = 0; part < 4; part++) transpose(tiles[part]);
            Complex *block = blocks + start / LANES * row + first;
            for (int i = 0; i < LANES; i++)
                block[i] = (Complex){tiles[0][i], tiles[1][i]}, block[LANES + i] = (Complex){tiles[2][i], tiles[3][i]};
        }
    }
    for (int64_t start = 0; start < waves; start += LANES, blocks += row) {
        const int64_t count = 2 * (start + LANES < waves ? LANES : waves - start);
        transform(z, blocks, line);
        for (int64_t k = 0; k < nz; k++, spectrum += count) {
            Vector pair[2];
            interleave(blocks[z->places[k]].re, blocks[z->places[k]].im, pair);
            store(pair[0], pair[1], spectrum, count);
        }
    }
}

static void inverse(const Plan *y, const Plan *z, real *plane, const real *spectrum, Complex *line, Complex *blocks) {
    const int64_t ny = y->n, nz = z->n, waves = ny / 2 + 1, row = nz + 2 * LANES;
    const real scale = 1.0 / (ny * nz);
    for (int64_t start = 0; start < waves; start += LANES) {
        const int64_t count = 2 * (start + LANES < waves ? LANES : waves - start);
        Complex *block = blocks + start / LANES * row;
        for (int64_t k = 0; k < nz; k++, spectrum += count) {
            const Complex given = loaded(spectrum, count);
            Vector pair[2] = {given.re, given.im};
            /* One more perfect shuffle would restore the order, so these undo one. */
            UNROLLED for (int bit = 1; bit < LANES; bit *= 2) interleave(pair[0], pair[1], pair);
            block[k] = (Complex){pair[0], pair[1]};
        }
        transform(z, block, line);
    }
    for (int64_t first = 0; first < nz; first += 2 * LANES) {
        for (int64_t start = 0; start < waves; start += LANES) {
            Vector tiles[4][LANES];
            for (int64_t i = 0, j = first; i < 2 * LANES; i++, j += j + 1 < nz) {
                const Complex value = blocks[start / LANES * row + z->places[nz - j]];
                tiles[i / LANES * 2][i % LANES] = value.re, tiles[i / LANES * 2 + 1][i % LANES] = value.im;
            }
            for (int part = 0; part < 4; part++) transpose(tiles[part]);
            for (int64_t i = 0, k = start; i < LANES && k < waves; i++, k++) {
                line[ny - k] = (Complex){tiles[0][i] + tiles[3][i], tiles[2][i] - tiles[1][i]};
                line[k] = (Complex){tiles[0][i] - tiles[3][i], tiles[2][i] + tiles[1][i]};
            }
        }
        transform(y, line, line + ny);
        for (int64_t j = 0; j < ny; j++) {
            const Complex value = line[y->places[ny - j]];
            store(value.re * scale, value.im * scale, plane + j * nz + first, nz - first);
        }
    }
}

/* Transform `count` planes into spectra that are `stride` numbers apart; or back, if `backward`. Returns nonzero if
 * memory ran out. */
int plane_fft(const Plan *y, const Plan *z, int64_t backward, int64_t count, real *planes, real *spectra,
              int64_t stride) {
    const int64_t for_lines = 2 * y->n + z->n, for_blocks = (y->n / 2 / LANES + 1) * (z->n + 2 * LANES);
    Complex *work = aligned_alloc(sizeof(Complex), (for_lines + for_blocks) * sizeof(Complex));
    if (!work) return 1;
    for (int64_t i = 0; i < count; i++, planes += y->n * z->n, spectra += stride)
        if (backward) inverse(y, z, planes, spectra, work, work + for_lines);
        else forward(y, z, planes, spectra, work, work + for_lines);
    free(work);
    return 0;
}
