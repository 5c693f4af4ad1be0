// The algebra of registration/solver.py, which linearises and learns the kernel between the steps.
#include "steps.h"

namespace {

// The kernels are widened by the pose's covariance, which each iteration leaves this share of.
constexpr double FADING = 0.1, GUESS_FADING = 0.4;
constexpr double FARTHEST_MATCH = 2.0;    // cells; a wider covariance would let in wrong matches
constexpr double SETTLED_WIDENING = 0.2;  // of c^2, in the mean over the queries
constexpr double MOST_DEVIATION = 10.0;   // of the pose, or a blind stretch would ruin the algebra

Vec3 floats_of(const Vector3& a) { return {(float)a[0], (float)a[1], (float)a[2]}; }

Sym3 floats_of(const Matrix3& a) {
  const auto& m = a.at;
  return {(float)m[0][0], (float)m[0][1], (float)m[0][2],
          (float)m[1][1], (float)m[1][2], (float)m[2][2]};
}

// Applies the correction, and says where to linearise next.
void propose(Descent& descent) {
  const Matrix4 pose = descent.pose = descent.prior_pose * se3_exp(descent.correction.block<6>(0));
  const Vector12 rates = descent.rates = descent.prior_rates + descent.correction.block<12>(6);
  const auto row = [&](int i) { return floats_of(transposed(pose.block<1, 3>(i))); };
  const auto rate = [&](int i) { return floats_of(rates.block<3>(3 * i)); };
  const Vec3 position = floats_of(pose.block<3>(0, 3) - descent.origin);
  descent.hypothesis = {{{row(0), row(1), row(2)}, position, rate(0), rate(1), rate(2), rate(3)},
                        floats_of(descent.widening.block<3, 3>(0, 0)),
                        floats_of(descent.widening.block<3, 3>(3, 3))};
}

Matrix6 first_widening(const Descent& descent) {
  const Matrix6 covariance = 2.0 * descent.prior_covariance.block<6, 6>(0);
  Vector6 per_metre, shrink;
  for (int i = 0; i < 6; ++i) {
    per_metre[i] = i < 3 ? 1.0 : 1 / descent.reach;
    const double most = FARTHEST_MATCH * descent.cell_size * per_metre[i];
    shrink[i] = std::min(most / std::sqrt(covariance.at[i][i]), 1.0);
  }
  const double radius = descent.guess_radius;
  return radius ? scaled(identity<6>(), radius * per_metre) : scaled(covariance, shrink);
}

}  // namespace

EXPORT void begin_descent(Descent& descent) {
  Matrix18 information = solved(descent.prior_covariance, identity<18>());
  for (int i = 0; i < 6; ++i) information.at[i][i] += 1 / (MOST_DEVIATION * MOST_DEVIATION);
  descent.information = 1 / INDEPENDENT_SHARE * information;  // on the scale of a scan's Hessian
  descent.widening = first_widening(descent);
  propose(descent);
}

EXPORT void descend(Descent& descent) {
  const Linearisation& scan = descent.last;
  unpack_equations(descent.last);
  descent.system = scan.hessian + descent.information;
  const Vector18 gradient = scan.gradient + descent.information * descent.correction;
  const Vector18 step = -1.0 * solved(descent.system, gradient);
  const Vector6 offset = descent.correction.block<6>(0), move = step.block<6>(0);
  descent.correction = descent.correction + step;
  descent.slope = -1.0 * (scan.gradient + scan.hessian * step);
  // A step is in the frame of the corrected pose, so only to a small correction does it add.
  if (length(offset) > 0.1) descent.correction.set(0, 0, se3_log(se3_exp(offset) * se3_exp(move)));
  descent.has_settled =
      -INDEPENDENT_SHARE * dot(step, gradient) < 1.0 &&  // under one standard deviation
      dot(descent.widening, scan.hessian.block<6, 6>(0)) <= SETTLED_WIDENING * scan.queries;
  const double fading = descent.guess_radius ? GUESS_FADING : FADING;
  descent.widening = fading * descent.widening + move * transposed(move);
  propose(descent);
}

EXPORT void end_descent(Descent& descent) {
  unpack_support(descent.last);
  descent.covariance = 1 / INDEPENDENT_SHARE * solved(descent.system, identity<18>());
  // At the optimum, the prior's pull and the scan's balance.
  descent.pull = descent.information * descent.correction;
  descent.mahalanobis = INDEPENDENT_SHARE * dot(descent.correction, descent.pull) / 6;
}
