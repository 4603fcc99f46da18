/* The machine's limit for the complete-data MLE: Newton with SIMD across samples, and OpenMP. */
#include <math.h>
#include <stdlib.h>

#define LANES 16
#define EACH_LANE _Pragma("omp simd") for (int k = 0; k < LANES; k++)

/* x is rows by n, and rows is a multiple of LANES. */
void fit(const double *x, long rows, long n, double *shapes, double *scales) {
#pragma omp parallel
  {
    double(*logs)[LANES] = aligned_alloc(64, n * sizeof *logs);
#pragma omp for schedule(static)
    for (long row = 0; row < rows; row += LANES) {
      double centre[LANES] = {0}, squares[LANES] = {0}, shape[LANES], offset[LANES];
      for (long i = 0; i < n; i++) EACH_LANE centre[k] += logs[i][k] = log(x[(row + k) * n + i]);
      EACH_LANE centre[k] /= n;
      for (long i = 0; i < n; i++) EACH_LANE {
        logs[i][k] -= centre[k];
        squares[k] += logs[i][k] * logs[i][k];
      }
      EACH_LANE shape[k] = 1.2825 / sqrt(squares[k] / n);
      for (int steps = 0, unfinished = 1; unfinished && steps < 50; steps++) {
        double s0[LANES] = {0}, s1[LANES] = {0}, s2[LANES] = {0}, change[LANES];
        for (long i = 0; i < n; i++) EACH_LANE {
          double l = logs[i][k], tilt = exp(-shape[k] * l);
          s0[k] += tilt, s1[k] += tilt * l, s2[k] += tilt * l * l;
        }
        EACH_LANE {
          double m1 = s1[k] / s0[k], a = shape[k];
          double step = (1 / a + m1) / (1 / (a * a) + s2[k] / s0[k] - m1 * m1);
          shape[k] = fmax(a + step, a / 4);
          offset[k] = s0[k] / n * (1 - step * m1);
          change[k] = fabs(step) / a;
        }
        unfinished = 0;
        for (int k = 0; k < LANES; k++) unfinished |= change[k] > 1e-7;
      }
      EACH_LANE {
        shapes[row + k] = shape[k];
        scales[row + k] = exp(centre[k] - log(offset[k]) / shape[k]);
      }
    }
    free(logs);
  }
}
