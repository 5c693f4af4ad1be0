// Rotations and rigid transforms, as in geometry.py.
#pragma once
#include "small_matrix.h"

typedef Matrix<3, 1> Vector3;
typedef Matrix<6, 1> Vector6;
typedef Matrix<12, 1> Vector12;
typedef Matrix<18, 1> Vector18;
typedef Matrix<3, 3> Matrix3;
typedef Matrix<4, 4> Matrix4;
typedef Matrix<6, 6> Matrix6;
typedef Matrix<18, 18> Matrix18;
constexpr Matrix3 IDENTITY = identity<3>();

// The matrix that takes the cross product with `a`.
inline Matrix3 hat(const Vector3& a) {
  return {{{0, -a[2], a[1]}, {a[2], 0, -a[0]}, {-a[1], a[0], 0}}};
}

// Rodrigues' formula.
inline Matrix3 rotation_by(const Vector3& turn) {
  const double angle = length(turn) + 1e-30;
  const Matrix3 axis = hat((1 / angle) * turn);
  return IDENTITY + std::sin(angle) * axis + (1 - std::cos(angle)) * (axis * axis);
}

// Its inverse, for turns that are short of half a revolution.
inline Vector3 rotation_vector(const Matrix3& rotation) {
  const auto& r = rotation.at;
  const Vector3 axis = {{{r[2][1] - r[1][2]}, {r[0][2] - r[2][0]}, {r[1][0] - r[0][1]}}};
  const double sine = length(axis) + 1e-30, cosine = r[0][0] + r[1][1] + r[2][2] - 1;  // both twice
  return (std::atan2(sine, cosine) / sine) * axis;
}

// One Newton step towards the nearest rotation, which keeps rounding errors from growing over days.
inline Matrix3 orthonormal(const Matrix3& a) { return 1.5 * a - 0.5 * a * transposed(a) * a; }

// The mean of the rotations along a turn, which takes a twist's shift to where it leads.
inline Matrix3 mean_rotation(const Vector3& turn) {
  const double angle = length(turn) + 1e-30, sine = std::sin(angle / 2);
  const Matrix3 axis = hat((1 / angle) * turn);
  return IDENTITY + 2 * sine * sine / angle * axis + (1 - std::sin(angle) / angle) * (axis * axis);
}

inline Matrix4 se3_exp(const Vector6& twist) {
  Matrix4 transform = identity<4>();
  transform.set(0, 0, rotation_by(twist.block<3>(3)));
  transform.set(0, 3, mean_rotation(twist.block<3>(3)) * twist.block<3>(0));
  return transform;
}

inline Vector6 se3_log(const Matrix4& transform) {
  Vector6 twist;
  twist.set(3, 0, rotation_vector(transform.block<3, 3>(0)));
  twist.set(0, 0, solved(mean_rotation(twist.block<3>(3)), transform.block<3>(0, 3)));
  return twist;
}

inline Matrix6 adjoint(const Matrix4& transform) {
  const Matrix3 rotation = transform.block<3, 3>(0);
  Matrix6 matrix = {};
  matrix.set(0, 0, rotation), matrix.set(3, 3, rotation);
  matrix.set(0, 3, hat(transform.block<3>(0, 3)) * rotation);
  return matrix;
}
