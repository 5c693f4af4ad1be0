// Matrices of a fixed size in double precision, for steps that run on the host alone.
#pragma once
#include <algorithm>
#include <cmath>

// Row after row, as NumPy keeps them.
template <int ROWS, int COLUMNS>
struct Matrix {
  double at[ROWS][COLUMNS];

  double& operator[](int row) { return at[row][0]; }
  double operator[](int row) const { return at[row][0]; }

  template <int HEIGHT, int WIDTH = 1>
  Matrix<HEIGHT, WIDTH> block(int top, int left = 0) const {
    Matrix<HEIGHT, WIDTH> part;
    for (int row = 0; row < HEIGHT; ++row) std::copy_n(&at[top + row][left], WIDTH, part.at[row]);
    return part;
  }

  template <int HEIGHT, int WIDTH>
  void set(int top, int left, const Matrix<HEIGHT, WIDTH>& part) {
    for (int row = 0; row < HEIGHT; ++row) std::copy_n(part.at[row], WIDTH, &at[top + row][left]);
  }

  // Adds `part` to the columns from `left` on.
  template <int WIDTH>
  void add(int left, const Matrix<ROWS, WIDTH>& part) {
    for (int row = 0; row < ROWS; ++row)
      for (int column = 0; column < WIDTH; ++column) at[row][left + column] += part.at[row][column];
  }
};

template <int SIZE>
constexpr Matrix<SIZE, SIZE> identity() {
  Matrix<SIZE, SIZE> result = {};
  for (int i = 0; i < SIZE; ++i) result.at[i][i] = 1.0;
  return result;
}

template <int ROWS, int COLUMNS>
Matrix<ROWS, COLUMNS> operator+(Matrix<ROWS, COLUMNS> a, const Matrix<ROWS, COLUMNS>& b) {
  a.add(0, b);
  return a;
}

template <int ROWS, int COLUMNS>
Matrix<ROWS, COLUMNS> operator*(double factor, Matrix<ROWS, COLUMNS> a) {
  for (auto& row : a.at)
    for (double& entry : row) entry *= factor;
  return a;
}

template <int ROWS, int COLUMNS>
Matrix<ROWS, COLUMNS> operator-(const Matrix<ROWS, COLUMNS>& a, const Matrix<ROWS, COLUMNS>& b) {
  return a + -1.0 * b;
}

template <int ROWS, int INNER, int COLUMNS>
Matrix<ROWS, COLUMNS> operator*(const Matrix<ROWS, INNER>& a, const Matrix<INNER, COLUMNS>& b) {
  Matrix<ROWS, COLUMNS> product = {};
  for (int row = 0; row < ROWS; ++row)
    for (int k = 0; k < INNER; ++k)
      for (int column = 0; column < COLUMNS; ++column)
        product.at[row][column] += a.at[row][k] * b.at[k][column];
  return product;
}

template <int ROWS, int COLUMNS>
Matrix<COLUMNS, ROWS> transposed(const Matrix<ROWS, COLUMNS>& a) {
  Matrix<COLUMNS, ROWS> result;
  for (int row = 0; row < ROWS; ++row)
    for (int column = 0; column < COLUMNS; ++column) result.at[column][row] = a.at[row][column];
  return result;
}

// The sum of the entries' products.
template <int ROWS, int COLUMNS>
double dot(const Matrix<ROWS, COLUMNS>& a, const Matrix<ROWS, COLUMNS>& b) {
  double sum = 0.0;
  for (int row = 0; row < ROWS; ++row)
    for (int column = 0; column < COLUMNS; ++column) sum += a.at[row][column] * b.at[row][column];
  return sum;
}

template <int SIZE>
double length(const Matrix<SIZE, 1>& a) {
  return std::sqrt(dot(a, a));
}

// A covariance with each deviation multiplied by its factor, and the correlations kept.
template <int SIZE>
Matrix<SIZE, SIZE> scaled(Matrix<SIZE, SIZE> a, const Matrix<SIZE, 1>& factors) {
  for (int row = 0; row < SIZE; ++row)
    for (int column = 0; column < SIZE; ++column)
      a.at[row][column] *= factors[row] * factors[column];
  return a;
}

// inv(a) b, by Gaussian elimination with partial pivoting.
template <int SIZE, int COLUMNS>
Matrix<SIZE, COLUMNS> solved(Matrix<SIZE, SIZE> a, Matrix<SIZE, COLUMNS> b) {
  for (int k = 0; k < SIZE; ++k) {
    int pivot = k;
    for (int row = k + 1; row < SIZE; ++row)
      if (std::abs(a.at[row][k]) > std::abs(a.at[pivot][k])) pivot = row;
    if (pivot != k) std::swap(a.at[k], a.at[pivot]), std::swap(b.at[k], b.at[pivot]);
    for (int row = k + 1; row < SIZE; ++row) {
      const double factor = a.at[row][k] / a.at[k][k];
      for (int column = k + 1; column < SIZE; ++column)
        a.at[row][column] -= factor * a.at[k][column];
      for (int column = 0; column < COLUMNS; ++column)
        b.at[row][column] -= factor * b.at[k][column];
    }
  }
  for (int k = SIZE - 1; k >= 0; --k) {
    for (double& entry : b.at[k]) entry /= a.at[k][k];
    for (int row = 0; row < k; ++row)
      for (int column = 0; column < COLUMNS; ++column)
        b.at[row][column] -= a.at[row][k] * b.at[k][column];
  }
  return b;
}

// Of a symmetric matrix; zero unless it is positive definite.
template <int SIZE>
double definite_determinant(Matrix<SIZE, SIZE> a) {
  double product = 1.0;
  for (int k = 0; k < SIZE; ++k) {
    if (!(a.at[k][k] > 0.0)) return 0.0;
    product *= a.at[k][k];
    for (int row = k + 1; row < SIZE; ++row)
      for (int column = k + 1; column < SIZE; ++column)
        a.at[row][column] -= a.at[row][k] / a.at[k][k] * a.at[k][column];
  }
  return product;
}

// The unit eigenvectors of a symmetric matrix as rows, from the least eigenvalue up, by Jacobi's
// method.
inline Matrix<3, 3> principal_axes(Matrix<3, 3> a) {
  Matrix<3, 3> axes = identity<3>();
  for (int turn = 0; turn < 15; ++turn) {
    const int p = turn % 3, q = (turn + 1) % 3;
    const double gap = a.at[p][p] - a.at[q][q], twice = 2 * a.at[p][q];
    const double tangent = twice / (gap + std::copysign(std::hypot(gap, twice) + 1e-300, gap));
    Matrix<3, 3> rotation = identity<3>();
    rotation.at[p][p] = rotation.at[q][q] = 1 / std::sqrt(1 + tangent * tangent);
    rotation.at[q][p] = -(rotation.at[p][q] = tangent * rotation.at[p][p]);
    a = rotation * a * transposed(rotation), axes = rotation * axes;
  }
  for (int p : {0, 1, 0})
    if (a.at[p][p] > a.at[p + 1][p + 1])
      std::swap(a.at[p][p], a.at[p + 1][p + 1]), std::swap(axes.at[p], axes.at[p + 1]);
  return axes;
}
