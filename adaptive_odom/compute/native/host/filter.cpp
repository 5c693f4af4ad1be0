// The prediction of fusion/motion_model.py, and the innovation of fusion/scan_factor.py.
#include "steps.h"

namespace {

constexpr double MOST_DEVIATIONS = 2.0;  // of the usual acceleration; more is a jolt
constexpr double UNSEEN = 1.0;  // per m^2 and rad^2: the information that stands for a blind axis's

// The Kronecker product.
Matrix18 spread_over_axes(const Matrix3& blocks, const Matrix6& axes) {
  Matrix18 product;
  for (int row = 0; row < 3; ++row)
    for (int column = 0; column < 3; ++column)
      product.set(6 * row, 6 * column, blocks.at[row][column] * axes);
  return product;
}

// A rate of turn lasts as long as the usual accelerations take to build it up. So a car keeps to
// its bend across a gap, but neither its pitching nor a hand's swing goes on.
void fade_turn(Coasting& model) {
  for (int i = 3; i < 6; ++i) {
    const double diffusion = 2 * ACCELERATION_LIFETIME * model.process_noise.at[i][i];
    double& rate = model.rates[i];
    rate *= std::exp(-model.stride * diffusion / (rate * rate + 1e-12));
  }
}

}  // namespace

EXPORT void narrow(Narrowing& given) {
  given.covariance =
      solved(identity<18>() + given.covariance * given.information, given.covariance);
}

EXPORT void coast(Coasting& model) {
  // A jolt's acceleration, and its uncertainty, are over by the next scan.
  Matrix18 whole = identity<18>(), transition = spread_over_axes(model.carry, identity<6>());
  for (int i = 0; i < 6; ++i) {
    const double most = MOST_DEVIATIONS * std::sqrt(model.process_noise.at[i][i]);
    model.rates[6 + i] = std::clamp(model.rates[6 + i], -most, most);
    whole.at[12 + i][12 + i] = std::min(most / std::sqrt(model.covariance.at[12 + i][12 + i]), 1.0);
  }
  // In strides, so that across a gap an error of the heading becomes one of the position.
  const Matrix18 noise = spread_over_axes(model.unit_noise, model.process_noise);
  Matrix18 added = noise;
  for (int stride = 0; stride < model.strides; ++stride) {
    if (stride) fade_turn(model);
    const Vector18 moved = transition.block<18, 12>(0, 6) * model.rates;
    model.pose = model.pose * se3_exp(moved.block<6>(0)), model.rates = moved.block<12>(6);
    transition.set(0, 0, adjoint(se3_exp(-1.0 * moved.block<6>(0))));
    if (stride) added = transition * added * transposed(transition) + noise;
    whole = transition * whole;
  }
  model.pose.set(0, 0, orthonormal(model.pose.block<3, 3>(0)));
  const Vector6 slip = model.jitter * model.rates.block<6>(0);
  added.set(0, 0, added.block<6, 6>(0) + slip * transposed(slip));
  model.covariance = whole * model.covariance * transposed(whole) + added;
  model.transition = whole;
}

// inv(S) = inv(I + L P) L needs no inverse of the information L, which may be singular.
EXPORT void weigh(Weighing& scan) {
  Vector18 apart;
  apart.set(0, 0, se3_log(solved(scan.pose, scan.prior_pose)));
  apart.set(6, 0, scan.prior_rates - scan.rates);
  Matrix<18, 19> both;
  both.set(0, 0, scan.information), both.set(0, 18, scan.gradient - scan.information * apart);
  both = solved(identity<18>() + scan.information * scan.covariance, both);
  scan.weight = both.block<18, 18>(0), scan.weighted = both.block<18>(0, 18);
  for (int part = 0; part < 2; ++part) {
    const Matrix3 weight = scan.weight.block<3, 3>(3 * part, 3 * part) + UNSEEN * IDENTITY;
    const Vector3 pull = scan.weighted.block<3>(3 * part);
    scan.misses[part] = solved(weight, pull);
    scan.distances[part] = std::max(dot(scan.misses[part], pull), 0.0);
    scan.log_weights[part] = std::log(std::max(definite_determinant(weight), UNSEEN));
  }
}
