// How likely a surface is to stand still. A robot's body, its operator and traffic that keeps pace
// fit the map as well as a wall does, and all of them say that the sensor is at rest.
#pragma once
#include "algebra.h"

constexpr float CONFIRMING_CELLS = 4.0f;  // a baseline that nothing carried along can span
constexpr float BODY_RADIUS = 3.0f;       // m; a robot's deck and a car's bonnet lie within it
constexpr float OPEN_WAY = 8.0f;          // m to one side: more than tunnels have
constexpr float GRAZING = 0.4f;           // rad, between a ray and the way
constexpr int MATURE_SCANS = 20;          // a cell seen this often is not a moving thing's trail
constexpr float FAR_AHEAD = 12.0f;  // half widths of the way; followers and traffic are nearer

// What the recent scans showed of the scene as a whole, along the map's axes.
struct Surroundings {
  Sym3 extent;         // the mean of ray ray^T over a scan's queries
  float breadth;       // its middle eigenvalue: the squared width of the street or corridor
  Vec3 step;           // the mean travel per scan, over the last MATURE_SCANS
  Vec3 spin_axis;      // in the sensor's frame: scan lines run round it
  Vec3 long_axis;      // of the extent: the way along which traffic moves
  Vec3 short_axis;     // up, since scenes are wider than high
  float mature_scans;  // MATURE_SCANS, or as many as the map has
  float edge_scans;    // that must have seen an edge
  float pitch;         // rad between the firings, if they are coarse; or zero
  float noise_tilt;    // the sine of the angle by which noise can tilt a normal
};

// 0..1. What travels along a surface's normal has to fit into the free way, and stays near the
// sensor. So a surface counts if it lies at the scene's bounds, or is level and beyond any body.
INLINE float remoteness(const Surroundings& scene, Vec3 ray, Vec3 normal) {
  const float ahead2 = squared(dot(ray, normal)), extent = variance_along(scene.extent, normal);
  const float aside2 = dot(ray, ray) - greater(ahead2, squared(dot(ray, scene.long_axis)));
  const float on_normal = ahead2 / extent * squared(lesser(scene.breadth / extent, 1.0f));
  const float level = squared(squared(dot(normal, scene.short_axis)));
  const float underfoot = level * lesser(dot(ray, ray) / squared(BODY_RADIUS), 1.0f);
  const float outside = greater(aside2, ahead2 / squared(FAR_AHEAD)) / scene.breadth;
  const float most = lesser(greater(greater(outside, on_normal), underfoot), 1.0f);
  return most * most * most;
}

// 0..1. Far along the wall of a narrow way, the firings lie so far apart that each is an upright
// line of its own, which travels with the sensor. An edge out in the open is none of those.
INLINE float openness(const Surroundings& scene, Vec3 ray) {
  const float aside2 = dot(ray, ray) - squared(dot(ray, scene.long_axis));
  const float least2 = lesser(squared(OPEN_WAY), squared(GRAZING) * dot(ray, ray));
  return squared(lesser(aside2 / least2, 1.0f));
}

// 0..1. The sensor has moved towards or away from a surface by several cells, and the same cells
// went on being hit.
INLINE float confirmation(const Surroundings& scene, Vec3 normal, float scans, float cell) {
  const float baseline = lesser(scans, MATURE_SCANS) * dot(scene.step, normal);
  return lesser(squared(squared(baseline / (CONFIRMING_CELLS * cell))), 1.0f);
}

// 0..1. What moves leaves a trail of cells that were seen once.
INLINE float maturity(const Surroundings& scene, float scans) {
  return lesser(scans / scene.mature_scans, 1.0f);
}
