// Small steps of algebra that run on the host for both back ends. In NumPy they took a third of a
// scan's time. compute/host.py reads these structs, fills them and calls the functions.
#pragma once
#include "../cpu/launch.h"
#include "../linearise.h"
#include "../ripple.h"
#include "rigid.h"

// Neighbouring residuals share the map's errors, so they tell less than their number suggests.
constexpr double INDEPENDENT_SHARE = 0.1;
// Of the support, below which a turn is free. It is often held by many slight tilts that are real.
constexpr double FREE_TURN_SHARE = 0.01;
constexpr double ACCELERATION_LIFETIME = 0.3;  // seconds; a longer one would overshoot across gaps

// The sums of a linearising routine, unpacked.
struct Linearisation {
  double sums[TERMS];
  Matrix18 hessian;  // of the pose, the twist and the twist's derivative
  Vector18 gradient;
  float histograms[CLASSES][BINS];  // each residual counts by its say, and 1 on average
  int matches[CLASSES];
  double queries, fit;
  double variance, trust;  // the matches' geometric mean, and their mean
  double bend;             // their mean by weight
  // For a twist u, u^T M u sums the close fits' squared displacements: along their normals, and in
  // all directions.
  Matrix6 along_normals, displacement;
  int has_free_turn;  // or a shift that is as free
  Matrix3 certain;    // the sum of n n^T, by that weight of `Support`
  Matrix3 axes;       // of the close fits' support, as rows from the weakest
  Matrix3 supports;   // along those, a row for each weight of `Support`
  Matrix3 extent;     // the mean of ray ray^T over the queries, in units of the squared reach
  Matrix3 extent_axes;
  Vector3 extent_sizes;
};

// Gauss-Newton on the cost of equation (6), one linearisation at a time.
struct Descent {
  Matrix4 prior_pose;
  Vector12 prior_rates;
  Matrix18 prior_covariance;
  Vector18 correction;  // from the prior
  Vector3 origin;       // of the map
  double reach, cell_size;
  double guess_radius;  // metres by which the first correction may be off; 0 if it is the prior
  // What each step leaves for the next.
  Matrix18 information, system;
  Matrix6 widening;  // the covariance of the pose, by which the kernels are widened
  Hypothesis hypothesis;
  Linearisation last;
  int has_settled;
  // The conclusion.
  Matrix4 pose;
  Vector12 rates;
  Matrix18 covariance;
  Vector18 pull;       // the gradient that balances the prior's there
  Vector18 slope;      // that of the scan's own log likelihood
  double mahalanobis;  // the squared correction in the prior's variances, per axis
};

// Singer's model, equation (2). The motion is given, and then replaced by its prediction.
struct Coasting {
  Matrix4 pose;
  Vector12 rates;
  Matrix18 covariance;
  Matrix6 process_noise;  // the covariance of the acceleration
  Matrix3 carry;          // of position, velocity and acceleration over one stride
  Matrix3 unit_noise;     // what a unit of the process noise adds to their covariance
  double stride, jitter;  // seconds
  int strides;
  Matrix18 transition;  // the derivative of the prediction's error by the motion's
};

// Equation (9): a scan's likelihood, with this gradient at its own optimum, against a prior.
struct Weighing {
  Matrix4 pose, prior_pose;
  Vector12 rates, prior_rates;
  Vector18 gradient;
  Matrix18 information, covariance;
  Vector18 weighted;  // inv(S) v
  Matrix18 weight;    // inv(S)
  // For the shift and the turn, each by itself.
  Vector3 misses[2];
  double distances[2], log_weights[2];
};

// A covariance, which is replaced by what is left of it once this information is added.
struct Narrowing {
  Matrix18 covariance, information;
};

// Equation (4). The IMU's pose and velocity are given, and then replaced by their prediction.
typedef Matrix<3, 27> Derivative;  // by the errors that imu/block.py defines
struct Strapdown {
  Matrix4 pose, mount;
  Vector3 velocity, gravity, biases[2];
  double scales[2];
  double time;                  // on the IMU's clock
  double smoothing;             // seconds to either side over which the readings' slope is taken
  double fit[3][RIPPLE_NODES];  // gives the pose, the twist and its derivative of a sweep's path
  Vector3 rates[2][2];          // the last two, each linear and angular
  Vector3 ripple[RIPPLE_NODES][2];  // what those leave of the path
  Derivative jacobian[15];          // of the block's errors, and then of the motion's
};

void unpack_equations(Linearisation& linearisation);
void unpack_support(Linearisation& linearisation);
