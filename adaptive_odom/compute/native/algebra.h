// Three-dimensional vectors, symmetric matrices and the sensor's motion.
#pragma once
#include "columns.h"

struct Vec3 {
  float x, y, z;
};

struct Sym3 {
  float xx, xy, xz, yy, yz, zz;
};

// A set of points, by its first three moments.
struct Gaussian {
  float mass;
  Vec3 mean;
  Sym3 spread;
};

// The pose at the end of a sweep, and the body twist and its derivative at that instant.
struct Motion {
  Vec3 rotation[3];
  Vec3 translation;
  Vec3 linear_velocity, angular_velocity;
  Vec3 linear_acceleration, angular_acceleration;
};

INLINE Vec3 operator+(Vec3 a, Vec3 b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
INLINE Vec3 operator-(Vec3 a, Vec3 b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
INLINE Vec3 operator*(float s, Vec3 a) { return {s * a.x, s * a.y, s * a.z}; }
INLINE float dot(Vec3 a, Vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
INLINE Vec3 cross(Vec3 a, Vec3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
INLINE Vec3 normalised(Vec3 a) { return (1.0f / square_root(dot(a, a) + 1e-30f)) * a; }
INLINE Vec3 perpendicular_to(Vec3 unit) {
  const Vec3 about_y = {unit.z, 0.0f, -unit.x}, about_z = {unit.y, -unit.x, 0.0f};
  return normalised(either(squared(unit.y) < 0.5f, about_y, about_z));
}

INLINE Vec3 rotate(const Vec3* rows, Vec3 a) {
  return {dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)};
}
INLINE Vec3 rotate_back(const Vec3* rows, Vec3 a) {
  return a.x * rows[0] + a.y * rows[1] + a.z * rows[2];
}

INLINE Sym3 operator+(Sym3 a, Sym3 b) {
  return {a.xx + b.xx, a.xy + b.xy, a.xz + b.xz, a.yy + b.yy, a.yz + b.yz, a.zz + b.zz};
}
INLINE Sym3 operator*(float s, Sym3 a) {
  return {s * a.xx, s * a.xy, s * a.xz, s * a.yy, s * a.yz, s * a.zz};
}
INLINE Vec3 operator*(Sym3 m, Vec3 a) {
  return {dot({m.xx, m.xy, m.xz}, a), dot({m.xy, m.yy, m.yz}, a), dot({m.xz, m.yz, m.zz}, a)};
}
INLINE Sym3 outer(Vec3 a) {
  return {a.x * a.x, a.x * a.y, a.x * a.z, a.y * a.y, a.y * a.z, a.z * a.z};
}
INLINE float trace(Sym3 m) { return m.xx + m.yy + m.zz; }
INLINE float variance_along(Sym3 m, Vec3 unit) { return greater(dot(unit, m * unit), 0.0f); }

INLINE Sym3 rotate(const Vec3* rows, Sym3 m) {
  const Vec3 a = m * rows[0], b = m * rows[1], c = m * rows[2];
  return {dot(a, rows[0]), dot(a, rows[1]), dot(a, rows[2]),
          dot(b, rows[1]), dot(b, rows[2]), dot(c, rows[2])};
}

// Has the eigenvectors of m, with the order of the eigenvalues reversed.
INLINE Sym3 adjugate(Sym3 m) {
  return {m.yy * m.zz - m.yz * m.yz, m.xz * m.yz - m.xy * m.zz, m.xy * m.yz - m.xz * m.yy,
          m.xx * m.zz - m.xz * m.xz, m.xy * m.xz - m.xx * m.yz, m.xx * m.yy - m.xy * m.xy};
}

// The eigenvector of the largest eigenvalue, from the eighth power. The closed form needs
// trigonometry, which is slower and rounds differently on a GPU.
INLINE Vec3 dominant_axis(Sym3 m) {
  m = (1.0f / greater(trace(m), 1e-30f)) * m;
  UNROLLED for (int i = 0; i < 3; ++i) m =
      outer({m.xx, m.xy, m.xz}) + outer({m.xy, m.yy, m.yz}) + outer({m.xz, m.yz, m.zz});
  const Vec3 x = {m.xx, m.xy, m.xz}, y = {m.xy, m.yy, m.yz}, z = {m.xz, m.yz, m.zz};
  return normalised(either(m.xx >= greater(m.yy, m.zz), x, either(m.yy >= m.zz, y, z)));
}

// Where a point measured `time` seconds after the sweep's end (so time <= 0) lies in the sensor's
// frame at the end: the series of the SE(3) exponential, good to 2e-4 at a turn of 45 degrees.
INLINE Vec3 deskew(const Motion& motion, Vec3 point, float time) {
  const Vec3 shift = time * (motion.linear_velocity + 0.5f * time * motion.linear_acceleration);
  const Vec3 turn = time * (motion.angular_velocity + 0.5f * time * motion.angular_acceleration);
  const Vec3 first = cross(turn, point) + shift;
  Vec3 series = first;
  UNROLLED for (int order = 5; order > 1; --order) series =
      first + (1.0f / order) * cross(turn, series);
  return point + series;
}

INLINE Vec3 to_map(const Motion& motion, Vec3 point) {
  return rotate(motion.rotation, point) + motion.translation;
}
