// Matrices of a fixed size in double precision, for steps that run on the host alone.
#pragma once
#include <cmath>

// Row after row, as NumPy keeps them.
template <int ROWS, int COLUMNS>
struct Matrix {
  double at[ROWS][COLUMNS];

  // Adds `block` to the columns from `first` on.
  template <int WIDTH>
  void add(int first, const Matrix<ROWS, WIDTH>& block) {
    for (int row = 0; row < ROWS; ++row)
      for (int column = 0; column < WIDTH; ++column)
        at[row][first + column] += block.at[row][column];
  }
};

using Vector3 = Matrix<3, 1>;
using Matrix3 = Matrix<3, 3>;
constexpr Matrix3 IDENTITY = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

template <int ROWS, int COLUMNS>
inline Matrix<ROWS, COLUMNS> operator+(Matrix<ROWS, COLUMNS> a, const Matrix<ROWS, COLUMNS>& b) {
  a.add(0, b);
  return a;
}

template <int ROWS, int COLUMNS>
inline Matrix<ROWS, COLUMNS> operator*(double factor, Matrix<ROWS, COLUMNS> a) {
  for (auto& row : a.at)
    for (double& entry : row) entry *= factor;
  return a;
}

template <int ROWS, int COLUMNS>
inline Matrix<ROWS, COLUMNS> operator-(const Matrix<ROWS, COLUMNS>& a,
                                       const Matrix<ROWS, COLUMNS>& b) {
  return a + -1.0 * b;
}

template <int COLUMNS>
inline Matrix<3, COLUMNS> operator*(const Matrix3& a, const Matrix<3, COLUMNS>& b) {
  Matrix<3, COLUMNS> product;
  for (int row = 0; row < 3; ++row)
    for (int column = 0; column < COLUMNS; ++column)
      product.at[row][column] = a.at[row][0] * b.at[0][column] + a.at[row][1] * b.at[1][column] +
                                a.at[row][2] * b.at[2][column];
  return product;
}

inline Matrix3 transposed(const Matrix3& a) {
  Matrix3 result;
  for (int row = 0; row < 3; ++row)
    for (int column = 0; column < 3; ++column) result.at[row][column] = a.at[column][row];
  return result;
}

inline double length(const Vector3& a) {
  return std::sqrt(a.at[0][0] * a.at[0][0] + a.at[1][0] * a.at[1][0] + a.at[2][0] * a.at[2][0]);
}

// The matrix that takes the cross product with `a`.
inline Matrix3 hat(const Vector3& a) {
  const double x = a.at[0][0], y = a.at[1][0], z = a.at[2][0];
  return {{{0, -z, y}, {z, 0, -x}, {-y, x, 0}}};
}

// Rodrigues' formula.
inline Matrix3 rotation_by(const Vector3& turn) {
  const double angle = length(turn) + 1e-30;
  const Matrix3 axis = hat((1 / angle) * turn);
  return IDENTITY + std::sin(angle) * axis + (1 - std::cos(angle)) * (axis * axis);
}

// Its inverse, for turns that are well short of half a revolution.
inline Vector3 rotation_vector(const Matrix3& rotation) {
  const auto& r = rotation.at;
  const Vector3 axis = {{{r[2][1] - r[1][2]}, {r[0][2] - r[2][0]}, {r[1][0] - r[0][1]}}};
  const double sine = length(axis) + 1e-30, cosine = r[0][0] + r[1][1] + r[2][2] - 1;  // both twice
  return (std::atan2(sine, cosine) / sine) * axis;
}
