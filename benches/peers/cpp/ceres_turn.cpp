// The turn problem in Ceres, with analytic Jacobians. src/peer/ceres.rs calls it.

#include <ceres/ceres.h>

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <memory>
#include <vector>

// Mirrors `Setup` in src/peer/ceres.rs.
struct Setup {
  double dt;
  double stations[2][2];
  double bearing_std;
  double prior_mean[5];
  double prior_variances[5];
  double process_noise[25];
  int warm_up;
  int iterations;
};

namespace {

using Vector5 = Eigen::Matrix<double, 5, 1>;
using Matrix5 = Eigen::Matrix<double, 5, 5, Eigen::RowMajor>;

constexpr double kPi = 3.14159265358979323846;

class Prior final : public ceres::SizedCostFunction<5, 5> {
 public:
  explicit Prior(const Setup& setup)
      : mean_(setup.prior_mean), weights_(Vector5(setup.prior_variances).cwiseSqrt().cwiseInverse()) {}

  bool Evaluate(const double* const* states, double* residual, double** jacobians) const override {
    Vector5::Map(residual) = weights_.cwiseProduct(Vector5::Map(states[0]) - mean_);
    if (jacobians != nullptr && jacobians[0] != nullptr) {
      Matrix5::Map(jacobians[0]) = weights_.asDiagonal();
    }
    return true;
  }

 private:
  Vector5 mean_;
  Vector5 weights_;
};

// For an angle a: sin a, cos a, sin(a)/a, (1 - cos a)/a, and the slopes of the last two.
struct Arc {
  explicit Arc(double a) {
    // (a - sin a)/a^3 and (1 - cos a)/a^2. Series spare Ceres the trigonometry, as they do retrodict.
    const double s = a * a;
    const bool small = s < 0.01;
    const double odd = small ? 1.0 / 6 - s * (1.0 / 120 - s * (1.0 / 5040 - s * (1.0 / 362880)))
                             : (a - std::sin(a)) / (a * s);
    const double even = small ? 0.5 - s * (1.0 / 24 - s * (1.0 / 720 - s * (1.0 / 40320)))
                              : (1.0 - std::cos(a)) / s;
    along = 1.0 - s * odd;
    across = a * even;
    sin = a * along;
    cos = 1.0 - s * even;
    along_slope = a * (odd - even);
    across_slope = along - even;
  }

  double sin, cos, along, across, along_slope, across_slope;
};

class Motion final : public ceres::SizedCostFunction<5, 5, 5> {
 public:
  explicit Motion(const Setup& setup)
      : dt_(setup.dt), whitening_(Matrix5(setup.process_noise).llt().matrixL().solve(Matrix5::Identity())) {}

  bool Evaluate(const double* const* states, double* residual, double** jacobians) const override {
    const double* state = states[0];
    const double vx = state[2], vy = state[3];
    const Arc arc(state[4] * dt_);
    const double along = dt_ * arc.along, across = dt_ * arc.across;
    Vector5 next;
    next << state[0] + along * vx + across * vy, state[1] + along * vy - across * vx,
        arc.cos * vx + arc.sin * vy, arc.cos * vy - arc.sin * vx, state[4];
    Vector5::Map(residual).noalias() = whitening_ * (Vector5::Map(states[1]) - next);

    if (jacobians != nullptr && jacobians[0] != nullptr) {
      Matrix5 transition;
      transition << 1, 0, along, across, dt_ * dt_ * (arc.along_slope * vx + arc.across_slope * vy),
          0, 1, -across, along, dt_ * dt_ * (arc.along_slope * vy - arc.across_slope * vx),
          0, 0, arc.cos, arc.sin, dt_ * next[3],
          0, 0, -arc.sin, arc.cos, -dt_ * next[2],
          0, 0, 0, 0, 1;
      Matrix5::Map(jacobians[0]).noalias() = -whitening_ * transition;
    }
    if (jacobians != nullptr && jacobians[1] != nullptr) {
      Matrix5::Map(jacobians[1]) = whitening_;
    }
    return true;
  }

 private:
  double dt_;
  Matrix5 whitening_;
};

// Both bearings of a step share one block, since Ceres pays for every block.
class Bearings final : public ceres::SizedCostFunction<2, 5> {
 public:
  Bearings(const Setup& setup, const double* measured) : setup_(setup), measured_(measured) {}

  bool Evaluate(const double* const* states, double* residual, double** jacobians) const override {
    const double weight = 1.0 / setup_.bearing_std;
    for (int i = 0; i < 2; ++i) {
      const double dx = states[0][0] - setup_.stations[i][0], dy = states[0][1] - setup_.stations[i][1];
      const double error = std::atan2(dy, dx) - measured_[i];
      residual[i] = weight * (std::abs(error) <= kPi ? error : error - std::copysign(2 * kPi, error));
      if (jacobians != nullptr && jacobians[0] != nullptr) {
        const double scale = weight / (dx * dx + dy * dy);
        Vector5::Map(jacobians[0] + 5 * i) = Vector5(-dy * scale, dx * scale, 0.0, 0.0, 0.0);
      }
    }
    return true;
  }

 private:
  const Setup& setup_;
  const double* measured_;
};

ceres::Solver::Options GaussNewtonOptions(const Setup& setup) {
  ceres::Solver::Options options;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  // So wide a trust region gives plain Gauss-Newton steps, for which scaling is wasted work.
  options.initial_trust_region_radius = 1e16;
  options.jacobi_scaling = false;
  options.max_num_iterations = setup.iterations;
  options.function_tolerance = options.gradient_tolerance = options.parameter_tolerance = 0.0;
  options.num_threads = 1;
  options.logging_type = ceres::SILENT;
  return options;
}

}  // namespace

extern "C" bool ceres_has_library(const char* name) {
  ceres::SparseLinearAlgebraLibraryType library;
  return ceres::StringToSparseLinearAlgebraLibraryType(name, &library) &&
         ceres::IsSparseLinearAlgebraLibraryTypeAvailable(library);
}

// Iterates on `states` in place. Returns the seconds of the best iteration after the warm-up, or
// infinity if there was none.
extern "C" double ceres_solve_turn(const Setup* setup, const char* library, std::size_t steps,
                                   const double* bearings, double* states) {
  Prior prior(*setup);
  Motion motion(*setup);
  ceres::Problem::Options problem_options;
  problem_options.cost_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  std::vector<std::unique_ptr<Bearings>> sensors;
  ceres::Problem problem(problem_options);
  problem.AddResidualBlock(&prior, nullptr, states);
  for (std::size_t k = 0; k < steps; ++k) {
    sensors.push_back(std::make_unique<Bearings>(*setup, bearings + 2 * k));
    problem.AddResidualBlock(sensors.back().get(), nullptr, states + 5 * k);
    if (k + 1 < steps) {
      problem.AddResidualBlock(&motion, nullptr, states + 5 * k, states + 5 * (k + 1));
    }
  }

  ceres::Solver::Options options = GaussNewtonOptions(*setup);
  ceres::StringToSparseLinearAlgebraLibraryType(library, &options.sparse_linear_algebra_library_type);
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);

  double best = std::numeric_limits<double>::infinity();
  for (const ceres::IterationSummary& iteration : summary.iterations) {
    // A rejected step evaluates no Jacobian, so it is not a whole iteration.
    if (iteration.iteration > setup->warm_up && iteration.step_is_successful) {
      best = std::min(best, iteration.iteration_time_in_seconds);
    }
  }
  return best;
}
