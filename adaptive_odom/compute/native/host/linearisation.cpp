// Unpacks the sums whose layout normal_equations.h gives.
#include <cstddef>

#include "steps.h"

#define TOTAL(member) (sums + TOTAL_TERMS + offsetof(Totals, member) / sizeof(float))

namespace {

template <int SIZE>
Matrix<SIZE, SIZE> symmetric(const double* upper) {
  Matrix<SIZE, SIZE> matrix;
  for (int row = 0; row < SIZE; ++row)
    for (int column = row; column < SIZE; ++column)
      matrix.at[row][column] = matrix.at[column][row] = *upper++;
  return matrix;
}

Vector3 along(const Matrix3& axes, const Matrix3& matrix) {
  const Matrix3 turned = axes * matrix * transposed(axes);
  return {{{turned.at[0][0]}, {turned.at[1][1]}, {turned.at[2][2]}}};
}

// The sum of J^T J for J = [I, -hat(p)], from the sums of 1, p and p p^T.
Matrix6 displacement_by(const double* moments) {
  const Matrix3 first = hat({{{moments[1]}, {moments[2]}, {moments[3]}}});
  const Matrix3 second = symmetric<3>(moments + 4);
  Matrix6 matrix;
  matrix.set(0, 0, moments[0] * IDENTITY), matrix.set(0, 3, -1.0 * first);
  matrix.set(3, 0, first), matrix.set(3, 3, dot(second, IDENTITY) * IDENTITY - second);
  return matrix;
}

}  // namespace

void unpack_equations(Linearisation& result) {
  const double* sums = result.sums;
  // A point's Jacobian by pose, twist and acceleration is the one by pose times 1, t and t^2 / 2.
  constexpr double FACTORS[] = {1.0, 1.0, 0.5};
  for (int row = 0; row < 3; ++row) {
    for (int column = 0; column < 3; ++column) {
      const auto products = symmetric<7>(sums + (row + column) * PRODUCTS);
      result.hessian.set(6 * row, 6 * column,
                         FACTORS[row] * FACTORS[column] * products.block<6, 6>(0));
      if (column == 0) result.gradient.set(6 * row, 0, FACTORS[row] * products.block<6>(0, 6));
    }
  }
  // By more than float32 rounds, or a blind axis could come out negative.
  for (int i = 0; i < 18; ++i) result.hessian.at[i][i] *= 1 + 3e-7;
  for (int kind = 0; kind < CLASSES; ++kind) {
    const double* says = sums + HISTOGRAM_TERMS + kind * BINS;
    double total = 1e-9;
    for (int bin = 0; bin < BINS; ++bin) total += says[bin];
    result.matches[kind] = (int)TOTAL(matches)[kind];
    for (int bin = 0; bin < BINS; ++bin)
      result.histograms[kind][bin] = (float)(says[bin] * (result.matches[kind] / total));
  }
  result.queries = *TOTAL(queries), result.certain = symmetric<3>(sums + CERTAIN_TERMS);
}

void unpack_support(Linearisation& result) {
  const double* sums = result.sums;
  const int matches = std::max(result.matches[PLANE] + result.matches[EDGE], 1);
  result.variance = std::exp2(*TOTAL(log_variance) / matches / 128 - 127);
  result.trust = *TOTAL(trust) / matches, result.fit = *TOTAL(fit);
  result.bend = *TOTAL(bend) / (*TOTAL(weight) + 1e-30);
  result.along_normals = symmetric<6>(sums + CLOSE_TERMS);
  result.displacement = displacement_by(TOTAL(fitting));
  result.has_free_turn =
      definite_determinant(result.along_normals - FREE_TURN_SHARE * result.displacement) == 0.0;
  const Matrix3 close = result.along_normals.block<3, 3>(0);
  result.axes = principal_axes(close);
  result.supports.set(0, 0, transposed(along(result.axes, close)));
  result.supports.set(1, 0, transposed(along(result.axes, result.certain)));
  result.supports.set(2, 0, transposed(along(result.axes, symmetric<3>(sums + CERTAIN_TERMS + 6))));
  result.extent = 1 / std::max(*TOTAL(range), 1e-3) * symmetric<3>(TOTAL(extent));
  result.extent_axes = principal_axes(result.extent);
  result.extent_sizes = along(result.extent_axes, result.extent);
}

EXPORT void unpack(Linearisation* each, int count) {
  std::for_each(each, each + count, unpack_equations);
}
