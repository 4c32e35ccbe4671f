/* glucast: a dense stage with few weights that are not 0, such as a linear model's band and alarm.
 * It gives the bits of glucast_dense.h, with smaller tables and none of its kernels.
 * SPDX-License-Identifier: MIT */
#ifndef GLUCAST_SPARSE_H
#define GLUCAST_SPARSE_H

#include "glucast_number.h"

typedef struct {
    const GLUCAST_ROM glucast_value *weights; /* Those that are not 0, row by row. */
    const GLUCAST_ROM uint8_t *columns;       /* Of each weight. */
    const GLUCAST_ROM uint8_t *ends;          /* Of each row, among the weights. */
    const GLUCAST_ROM glucast_wide *biases;   /* This and the rest are as in glucast_dense. */
    const GLUCAST_ROM uint8_t *shifts;
    int rows;
    glucast_value floor;
    glucast_value ceiling;
} glucast_sparse;

static inline void glucast_sparse_step(const glucast_sparse *stage, const glucast_value *inputs,
                                       glucast_value *outputs) {
    int row, i = 0;
    for (row = 0; row < stage->rows; row++) {
        glucast_wide sum = stage->biases[row];
        for (; i < stage->ends[row]; i++) sum += (glucast_wide)stage->weights[i] * inputs[stage->columns[i]];
#if !GLUCAST_FLOAT
        sum >>= stage->shifts[row];
#endif
        outputs[row] = (glucast_value)glucast_clamp(sum, stage->floor, stage->ceiling);
    }
}

#endif
