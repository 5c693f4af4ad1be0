// Integrates an IMU's samples from one scan to the next, with the derivatives by every error of the
// filter's state. imu/strapdown.py calls it.
#include "steps.h"

namespace {

constexpr int POSITION = 0, ROTATION = 3, VELOCITY = 6, GRAVITY = 9, BIASES = 12, MOUNT = 18,
              LEVER = 21, CLOCK = 24, SCALES = 25, ERRORS = 27;
enum Sensor { GYRO, ACCELEROMETER };

struct Start {
  Matrix3 rotation, mount;
  Vector3 lever;
  const Strapdown& imu;
};

// The integral of readings that vary linearly between their stamps, and are held beyond the ends.
class Integral {
 public:
  Integral(const double* stamps, const Vector3 (*readings)[2], int count, double origin)
      : stamps_(stamps), readings_(readings), last_(count - 1), origin_(origin) {}

  // Quick when `time` is near that of the last call.
  void at(double time, Vector3 (&sums)[2]) {
    while (index_ < last_ && time_of(index_ + 1) <= time) add_interval(index_++, 0.5);
    while (index_ > 0 && time_of(index_) > time) add_interval(--index_, -0.5);
    const double since = time - time_of(index_);
    const int next = since > 0 ? std::min(index_ + 1, last_) : index_;
    const double share = next > index_ ? since / (stamps_[next] - stamps_[index_]) / 2 : 0.0;
    for (int sensor : {GYRO, ACCELEROMETER}) {
      const Vector3& reading = readings_[index_][sensor];
      sums[sensor] =
          total_[sensor] + since * (reading + share * (readings_[next][sensor] - reading));
    }
  }

 private:
  double time_of(int index) const { return stamps_[index] - origin_; }

  void add_interval(int first, double factor) {
    const double weight = factor * (stamps_[first + 1] - stamps_[first]);
    for (int sensor : {GYRO, ACCELEROMETER})
      total_[sensor].add(0, weight * (readings_[first][sensor] + readings_[first + 1][sensor]));
  }

  const double* stamps_;
  const Vector3 (*readings_)[2];
  int last_, index_ = 0;
  double origin_;
  Vector3 total_[2] = {};
};

// The readings' integrals up to one instant, and their derivatives by the clock's offset.
struct Sums {
  Vector3 value[2], by_clock[2];
};

// The IMU's origin with the LiDAR's axes. It and its errors are along the axes of the map.
struct Body {
  Matrix3 rotation;
  Vector3 position, velocity;
  Derivative d_rotation, d_position, d_velocity;
};

Body body_at(const Start& start) {
  const Vector3 arm = start.rotation * start.lever;
  Body body = {start.rotation, start.imu.pose.block<3>(0, 3) + arm, start.imu.velocity, {}, {}, {}};
  body.d_rotation.add(ROTATION, start.rotation);
  body.d_velocity.add(VELOCITY, start.rotation);
  body.d_position.add(POSITION, start.rotation);
  body.d_position.add(ROTATION, -1.0 * hat(arm) * start.rotation);
  body.d_position.add(LEVER, start.rotation);
  return body;
}

// One step of `dt` seconds, at the attitude half-way through it.
void advance(Body& body, const Start& start, const Sums& before, const Sums& after, double dt) {
  Vector3 scaled[2], step[2];
  for (int sensor : {GYRO, ACCELEROMETER}) {
    scaled[sensor] = start.imu.scales[sensor] * (after.value[sensor] - before.value[sensor]);
    step[sensor] = start.mount * (scaled[sensor] - dt * start.imu.biases[sensor]);
  }
  const Matrix3 half_turn = rotation_by(0.5 * step[GYRO]), midway = body.rotation * half_turn;
  const Matrix3 R_map_imu = midway * start.mount;
  Derivative d_step[2] = {};
  for (int sensor : {GYRO, ACCELEROMETER}) {
    const Vector3 by_clock = after.by_clock[sensor] - before.by_clock[sensor];
    d_step[sensor].add(BIASES + 3 * sensor, -dt * R_map_imu);
    d_step[sensor].add(MOUNT, -1.0 * midway * hat(step[sensor]));
    d_step[sensor].add(CLOCK, start.imu.scales[sensor] * R_map_imu * by_clock);
    d_step[sensor].add(SCALES + sensor, R_map_imu * scaled[sensor]);
  }
  const Vector3 felt = midway * step[ACCELEROMETER], gained = felt + dt * start.imu.gravity;
  Derivative d_gained = d_step[ACCELEROMETER] - hat(felt) * (body.d_rotation + 0.5 * d_step[GYRO]);
  d_gained.add(GRAVITY, dt * IDENTITY);
  body.position.add(0, dt * (body.velocity + 0.5 * gained));
  body.d_position.add(0, dt * (body.d_velocity + 0.5 * d_gained));
  body.velocity.add(0, gained);
  body.d_velocity.add(0, d_gained);
  body.rotation = midway * half_turn;
  body.d_rotation.add(0, d_step[GYRO]);
}

Body moved_to_lidar(Body body, const Start& start) {
  const Vector3 arm = body.rotation * start.lever;
  body.position = body.position - arm;
  body.d_position.add(0, hat(arm) * body.d_rotation);
  body.d_position.add(LEVER, -1.0 * body.rotation);
  return body;
}

// Fits pose, twist and the twist's derivative to the sweep's path, as seen from its end.
void fit_sweep(const Body* sweep, const double* times, Strapdown& result) {
  Derivative* const motion = result.jacobian + ERRORS / 3;
  const Body& end = sweep[RIPPLE_NODES - 1];
  const Matrix3 back = transposed(end.rotation);
  for (int node = 0; node < RIPPLE_NODES; ++node) {
    const Body& body = sweep[node];
    const Vector3 turn = rotation_vector(back * body.rotation), way = body.position - end.position;
    const Vector3 shift = back * way, bend = hat(turn) * shift;
    // The series of the SE(3) logarithm. An error of the end's attitude swings the whole path.
    const Vector3 path[2] = {shift - 0.5 * bend + (1.0 / 12) * (hat(turn) * bend), turn};
    const Derivative d_path[2] = {
        body.d_position + hat(0.5 * way) * (body.d_rotation + end.d_rotation), body.d_rotation};
    for (int part = 0; part < 2; ++part) {
      result.ripple[node][part] = path[part];
      for (int power = 0; power < 3; ++power) {
        motion[2 * power + part].add(0, result.fit[power][node] * d_path[part]);
        if (power > 0) result.rates[power - 1][part].add(0, result.fit[power][node] * path[part]);
      }
    }
  }
  for (int part = 0; part < 2; ++part) {
    for (int power = 0; power < 3; ++power)
      motion[2 * power + part] = back * motion[2 * power + part];
    for (int node = 0; node < RIPPLE_NODES; ++node) {
      const double time = times[node] - times[RIPPLE_NODES - 1];
      const Vector3 mean_twist = result.rates[0][part] + (time / 2) * result.rates[1][part];
      result.ripple[node][part].add(0, -time * mean_twist);
    }
  }
}

}  // namespace

// `times` are seconds since the start; the last RIPPLE_NODES of them cover the sweep.
EXPORT void integrate_imu(Strapdown& imu, const double* stamps, const Vector3 (*readings)[2],
                          int samples, const double* times, int nodes) {
  const Start start = {imu.pose.block<3, 3>(0), imu.mount.block<3, 3>(0), imu.mount.block<3>(0, 3),
                       imu};
  Integral now(stamps, readings, samples, imu.time), ahead = now, behind = now;
  const auto sums_at = [&](double time) {
    Sums sums;
    Vector3 later[2], earlier[2];
    now.at(time, sums.value);
    ahead.at(time + imu.smoothing, later);
    behind.at(time - imu.smoothing, earlier);
    for (int sensor : {GYRO, ACCELEROMETER})
      sums.by_clock[sensor] = (0.5 / imu.smoothing) * (later[sensor] - earlier[sensor]);
    return sums;
  };
  Body body = body_at(start), sweep[RIPPLE_NODES];
  Sums before = sums_at(times[0]);
  const int lead_in = nodes - RIPPLE_NODES;
  for (int node = 1; node < nodes; ++node) {
    const Sums after = sums_at(times[node]);
    advance(body, start, before, after, times[node] - times[node - 1]);
    before = after;
    if (node >= lead_in) sweep[node - lead_in] = moved_to_lidar(body, start);
  }
  const Body& end = sweep[RIPPLE_NODES - 1];
  const Matrix3 back = transposed(end.rotation);
  imu.pose.set(0, 0, orthonormal(end.rotation)), imu.pose.set(0, 3, end.position);
  imu.velocity = end.velocity, imu.jacobian[0] = back * end.d_position;
  imu.jacobian[1] = back * end.d_rotation, imu.jacobian[2] = back * end.d_velocity;
  for (int error = GRAVITY; error < ERRORS; ++error)
    imu.jacobian[error / 3].at[error % 3][error] = 1;
  fit_sweep(sweep, times + lead_in, imu);
}
