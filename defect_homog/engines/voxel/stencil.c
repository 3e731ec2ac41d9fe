/* The nodal forces of a field on a periodic grid of voxels: the product with the stiffness matrix, unassembled.
 *
 * A voxel's *modes* are the sums and differences of its corner values along the axes, in which its element matrix is
 * sparse (see element.py). stencil.py prepares the arrays. `real` is float or double, as set when compiling.
 *
 * Each plane is copied with one more row and column from its periodic images, and then treated as a flat array of
 * voxels. That is processed in chunks, so every inner loop has a fixed length and vectorizes.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "vectors.h"

enum {
    CHUNK = 256 / sizeof(real),
    MODES = 7,      /* a voxel's trilinear modes, other than the constant */
    MAX_COMPONENTS = 3,
    FEW_PHASES = 8, /* up to here, a masked sum over the phases is faster than a gather for each voxel */
};
typedef real Chunk[CHUNK];
#define EACH(k) _Pragma("omp simd") for (int k = 0; k < CHUNK; k++)

/* A chunk is also viewed as SIMD vectors, so that running sums stay in registers. */
typedef double Total __attribute__((vector_size(LANES * sizeof(double))));
enum { VECTORS = CHUNK / LANES };
#define EACH_VECTOR(v) UNROLLED for (int v = 0; v < VECTORS; v++)

/* A voxel's sparse matrix. Row i has the entries starts[i] to starts[i + 1]. In phase p, entry e lies in column
 * columns[e] and is values[kinds[e]][p]. The label `phases` is a pore, and all its values are 0. */
typedef struct {
    int64_t components, size, phases, kind_count;
    const int64_t *starts, *columns, *kinds;
    const real *values;
} Element;

/* The matrix entries of each voxel in a chunk, by its label. */
static void look_up(const Element *element, const uint16_t *labels, Chunk *restrict values) {
    const int64_t phases = element->phases;
    if (phases > FEW_PHASES) {
        for (int64_t kind = 0; kind < element->kind_count; kind++) {
            const real *by_phase = element->values + kind * (phases + 1);
            EACH(k) values[kind][k] = by_phase[labels[k]];
        }
        return;
    }
    _Alignas(Vector) Chunk is[FEW_PHASES];
    for (uint16_t p = 0; p < phases; p++) EACH(k) is[p][k] = labels[k] == p;
    for (int64_t kind = 0; kind < element->kind_count; kind++) {
        Vector sum[VECTORS] = {0};
        for (int64_t p = 0; p < phases; p++) {
            const real value = element->values[kind * (phases + 1) + p];
            EACH_VECTOR(v) sum[v] += value * ((Vector *)is[p])[v];
        }
        EACH_VECTOR(v) ((Vector *)values[kind])[v] = sum[v];
    }
}

/* Sums (s) and differences (d) along x, y and z. Mode 4 x + 2 y + z - 1 is a difference where its bit is set.
 * Differences are taken before sums, since the difference of close numbers is exact. */
static void to_modes(const real *lower, const real *upper, int64_t row, Chunk *restrict modes) {
    EACH(k) {
        const real a = lower[k], b = lower[k + 1], c = lower[k + row], d = lower[k + row + 1];
        const real A = upper[k], B = upper[k + 1], C = upper[k + row], D = upper[k + row + 1];
        const real z00 = b - a, z01 = d - c, z10 = B - A, z11 = D - C;
        const real y0 = (c - a) + (d - b), y1 = (C - A) + (D - B);
        const real sd0 = z00 + z01, sd1 = z10 + z11, dd0 = z01 - z00, dd1 = z11 - z10;
        modes[0][k] = sd0 + sd1;
        modes[1][k] = y0 + y1;
        modes[2][k] = dd0 + dd1;
        modes[3][k] = ((A - a) + (B - b)) + ((C - c) + (D - d));
        modes[4][k] = sd1 - sd0;
        modes[5][k] = y1 - y0;
        modes[6][k] = dd1 - dd0;
    }
}

/* The transpose of to_modes, added to two planes. `carried` holds the last forces of the chunk before, for each of a
 * voxel's edges along z. The edges' far ends are shifted in registers: a load across two recent stores would stall. */
static void add_to_nodes(Chunk *restrict chunks, real *lower, real *upper, int64_t row, Vector *restrict carried) {
    real *const edges[4] = {lower, lower + row, upper, upper + row};
    Vector before[4] = {carried[0], carried[1], carried[2], carried[3]};
    const Vector(*forces)[VECTORS] = (Vector(*)[VECTORS])chunks;
    EACH_VECTOR(v) {
        const Vector ss0 = -forces[3][v], ss1 = forces[3][v];
        const Vector sd0 = forces[0][v] - forces[4][v], sd1 = forces[0][v] + forces[4][v];
        const Vector ds0 = forces[1][v] - forces[5][v], ds1 = forces[1][v] + forces[5][v];
        const Vector dd0 = forces[2][v] - forces[6][v], dd1 = forces[2][v] + forces[6][v];
        const Vector sums[4] = {ss0 - ds0, ss0 + ds0, ss1 - ds1, ss1 + ds1};
        const Vector differences[4] = {sd0 - dd0, sd0 + dd0, sd1 - dd1, sd1 + dd1};
        UNROLLED for (int edge = 0; edge < 4; edge++) {
            const Vector far = sums[edge] + differences[edge];
            ((Unaligned *)edges[edge])[v] += sums[edge] - differences[edge] + shuffled(before[edge], far, LANES - 1, 1);
            before[edge] = far;
        }
    }
    for (int edge = 0; edge < 4; edge++) carried[edge] = before[edge];
}

/* forces = matrix . modes. Returns modes . forces, in parts. */
static Vector multiply(const Element *element, Chunk *values, Chunk *modes, Chunk *restrict forces) {
    Vector work[2] = {0};
    for (int64_t i = 0; i < element->size; i++) {
        Vector sum[VECTORS] = {0};
        for (int64_t e = element->starts[i]; e < element->starts[i + 1]; e++) {
            const Vector *value = (Vector *)values[element->kinds[e]], *mode = (Vector *)modes[element->columns[e]];
            EACH_VECTOR(v) sum[v] += value[v] * mode[v];
        }
        EACH_VECTOR(v) {
            work[v % 2] += sum[v] * ((Vector *)modes[i])[v];
            ((Vector *)forces[i])[v] = sum[v];
        }
    }
    return work[0] + work[1];
}

/* Copy a plane (ny, nz) into (ny + 1, nz + 1), with its first row and column repeated at the end. */
static void pad_plane(const real *plane, int64_t ny, int64_t nz, real *restrict padded) {
    for (int64_t y = 0; y <= ny; y++) {
        const real *line = plane + y % ny * nz;
        memcpy(padded + y * (nz + 1), line, nz * sizeof(real));
        padded[y * (nz + 1) + nz] = line[0];
    }
}

/* The transpose of pad_plane. It writes single precision if `narrow`, and zeroes `padded` for its next use. */
static void unpad_plane(real *restrict padded, int64_t ny, int64_t nz, void *plane, int narrow) {
    const int64_t row = nz + 1;
    for (int64_t z = 0; z <= nz; z++) padded[z] += padded[ny * row + z];
    for (int64_t y = 0; y < ny; y++) {
        real *line = padded + y * row;
        line[0] += line[nz];
        if (narrow)
            for (int64_t z = 0; z < nz; z++) ((float *)plane)[y * nz + z] = line[z];
        else
            memcpy((real *)plane + y * nz, line, nz * sizeof(real));
    }
    memset(padded, 0, (ny + 1) * row * sizeof(real));
}

/* field (planes + 2, components, ny, nz) and labels (planes + 1, ny, nz) begin one step before this rank's planes, and
 * out (planes, components, ny, nz) gets their forces. `imposed` (size), if given, is added to every voxel's modes.
 * totals (size + 1) gets the sums over this rank's voxels: of each modal force (only with `imposed`), and of the
 * energy. Returns nonzero if memory ran out. */
int nodal_forces(const Element *element, int64_t planes, int64_t ny, int64_t nz, const uint16_t *labels,
                 const real *field, const real *imposed, void *out, int64_t out_bytes, double *totals) {
    const int64_t c = element->components, size = element->size, row = nz + 1, plane = ny * nz;
    const int64_t span = ((ny + 1) * row / CHUNK + 3) * CHUNK, chunks = 3 * size + element->kind_count;
    const size_t bytes = (chunks * CHUNK + 5 * c * span) * sizeof(real);
    Chunk *modes = aligned_alloc(sizeof(Chunk), bytes);
    if (!modes) return 1;
    memset(modes, 0, bytes);
    Chunk *forces = modes + size, *sums = forces + size, *values = sums + size;
    real *lower = (real *)(modes + chunks), *upper = lower + c * span;
    real *lower_forces = upper + c * span, *upper_forces = lower_forces + c * span, *swap;
    uint16_t *layer_labels = (uint16_t *)(upper_forces + c * span);
    for (int64_t k = 0; k < span; k++) layer_labels[k] = element->phases;
    memset(totals, 0, (size + 1) * sizeof(double));

    for (int64_t i = 0; i < c; i++) pad_plane(field + i * plane, ny, nz, lower + i * span);
    for (int64_t layer = 0; layer <= planes; layer++) {
        for (int64_t i = 0; i < c; i++) pad_plane(field + ((layer + 1) * c + i) * plane, ny, nz, upper + i * span);
        for (int64_t y = 0; y < ny; y++)
            memcpy(layer_labels + y * row, labels + layer * plane + y * nz, nz * sizeof(uint16_t));
        Total work = {0};
        Vector carried[MAX_COMPONENTS][4] = {0};
        for (int64_t at = 0; at < ny * row; at += CHUNK) {
            look_up(element, layer_labels + at, values);
            for (int64_t i = 0; i < c; i++)
                to_modes(lower + i * span + at, upper + i * span + at, row, modes + MODES * i);
            for (int64_t i = 0; imposed && i < size; i++) {
                if (i >= MODES * c) EACH(k) modes[i][k] = imposed[i];
                else if (imposed[i]) EACH(k) modes[i][k] += imposed[i];
            }
            work += __builtin_convertvector(multiply(element, values, modes, forces), Total);
            for (int64_t i = 0; imposed && i < size; i++) EACH(k) sums[i][k] += forces[i][k];
            for (int64_t i = 0; i < c; i++)
                add_to_nodes(forces + MODES * i, lower_forces + i * span + at, upper_forces + i * span + at, row,
                             carried[i]);
        }
        if (layer == 0) { /* this layer of voxels belongs to the previous rank */
            memset(lower_forces, 0, c * span * sizeof(real));
        } else {
            for (int lane = 0; lane < LANES; lane++) totals[size] += work[lane];
            for (int64_t i = 0; imposed && i < size; i++) {
                double sum = 0;
                for (int k = 0; k < CHUNK; k++) sum += sums[i][k];
                totals[i] += sum;
            }
            for (int64_t i = 0; i < c; i++) {
                void *target = (char *)out + ((layer - 1) * c + i) * plane * out_bytes;
                unpad_plane(lower_forces + i * span, ny, nz, target, out_bytes < (int64_t)sizeof(real));
            }
        }
        if (imposed) memset(sums, 0, size * sizeof(Chunk));
        swap = lower, lower = upper, upper = swap;
        swap = lower_forces, lower_forces = upper_forces, upper_forces = swap;
    }
    free(modes);
    return 0;
}
