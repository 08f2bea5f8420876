//! Differential equations, against matrix exponentials, closed forms and a fine simulation.

use nalgebra::{DMatrix, Matrix4, Vector4};
use rayon::prelude::*;
use retrodict::Error;
use retrodict::model::{MatrixMut, MotionModel};
use retrodict::prelude::*;

struct Linear(Matrix4<f64>, Matrix4<f64>);

impl ContinuousMotion<4> for Linear {
    fn rates<T: Real>(&self, _: f64, x: [T; 4]) -> [T; 4] {
        [0, 1, 2, 3].map(|i| (0..4).fold(T::from(0.0), |sum, j| sum + x[j] * self.0[(i, j)]))
    }
    fn density(&self) -> Matrix4<f64> {
        self.1
    }
}

/// The next state, F and Q.
fn transition(motion: &dyn MotionModel, dt: f64, state: &[f64]) -> (Vec<f64>, DMatrix<f64>, DMatrix<f64>) {
    let (n, step) = (state.len(), Step::new(0, 0.0, dt));
    let (mut next, mut blocks) = (vec![0.0; n], [(); 3].map(|()| vec![0.0; n * n]));
    motion.linearize(step, state, &mut next, &mut MatrixMut::from_rows(&mut blocks[0], n));
    motion.noise(step, &mut MatrixMut::from_rows(&mut blocks[1], n));
    motion.state_noise(step, state, &mut MatrixMut::from_rows(&mut blocks[2], n));
    let [jacobian, own, of_state] = blocks.map(|rows| DMatrix::from_row_slice(n, n, &rows));
    (next, jacobian, own + of_state)
}

fn as_formulas(Linear(slopes, density): &Linear) -> impl MotionModel {
    let mut formulas = Formulas::with_states(["a", "b", "c", "d"]);
    let text = |i: usize| {
        format!("{} * a + {} * b + {} * c + {} * d", slopes[(i, 0)], slopes[(i, 1)], slopes[(i, 2)], slopes[(i, 3)])
    };
    let rates = [0, 1, 2, 3].map(|i| formulas.parse(&text(i)).unwrap());
    formulas.continuous(&rates, Covariance::matrix(density))
}

fn random_linear(seed: u64) -> Linear {
    let mut simulator = Simulator::new(seed);
    // Every fourth is a chain of integrators, whose noise reaches the first state only through three of them.
    let slopes =
        Matrix4::from_fn(|i, j| if seed.is_multiple_of(4) { f64::from(j == i + 1) } else { 0.7 * simulator.normal() });
    Linear(slopes, Matrix4::from_diagonal(&Vector4::new(0.0, 0.0, (seed % 2) as f64, 2.0)))
}

#[test]
fn a_linear_equation_matches_its_matrix_exponential() {
    for (seed, dt) in (0..12).flat_map(|seed| [1e-2, 0.3, 3.0].map(|dt| (seed, dt))) {
        let (model, mut blocks) = (random_linear(seed), DMatrix::zeros(8, 8));
        // Van Loan's method.
        blocks.view_mut((0, 0), (4, 4)).copy_from(&-model.0);
        blocks.view_mut((0, 4), (4, 4)).copy_from(&model.1);
        blocks.view_mut((4, 4), (4, 4)).copy_from(&model.0.transpose());
        // By its series, since a Padé form is right only beside the largest entry, and Q has tiny ones.
        let terms = (1..80).scan(DMatrix::identity(8, 8), |term, k| {
            *term *= &blocks * (dt / f64::from(k));
            Some(term.clone())
        });
        let power = terms.fold(DMatrix::identity(8, 8), |sum, term| sum + term);
        let jacobian = power.view((4, 4), (4, 4)).transpose();
        let (noise, state) = (&jacobian * power.view((0, 4), (4, 4)), [1.0, -2.0, 0.5, 3.0]);
        for motion in
            [Box::new(as_formulas(&model)) as Box<dyn MotionModel>, Box::new(random_linear(seed).integrated())]
        {
            let (found, expected) = (
                transition(&*motion, dt, &state),
                Vector4::from_column_slice((&jacobian * Vector4::from(state)).as_slice()),
            );
            assert!((Vector4::from_vec(found.0) - expected).amax() < 1e-8 * expected.amax(), "{seed} {dt}");
            assert!((found.1 - &jacobian).amax() < 1e-8 * jacobian.amax(), "{seed} {dt}");
            let relative =
                (found.2 - &noise).map_with_location(|i, j, error| error / (noise[(i, i)] * noise[(j, j)]).sqrt());
            assert!(relative.amax() < 1e-8, "{seed} {dt}: {relative}");
        }
    }
}

fn formula_motion(states: &[&str], rates: &[&str], density: &[f64]) -> impl MotionModel + use<> {
    let mut formulas = Formulas::with_states(states);
    let rates = Vec::from_iter(rates.iter().map(|text| formulas.parse(text).unwrap()));
    formulas.continuous(&rates, Covariance::variances(density))
}

#[test]
fn extra_times_change_nothing_elsewhere() {
    // With noise in a nonlinear model, a further step is also a further point of linearisation.
    for (rate, density, tolerance) in
        [("-4 * x - 0.1 * v + cos(t)", 0.1, 1e-6), ("-4 * sin(x)", 0.0, 1e-4), ("-4 * sin(x)", 1e-3, 0.02)]
    {
        let solve = |extra: &[f64]| {
            let readings = (0..20).map(|k| 0.5 * f64::from(k)).map(|time| (time, [(1.88 * time).cos()]));
            let sensor = Sensor::new(Position::new(1), Covariance::std([0.1])).measurements(readings);
            let builder = Problem::builder(formula_motion(&["x", "v"], &["v", rate], &[0.0, density]));
            let problem = builder.sensor(sensor).times(extra.iter().copied()).build().unwrap();
            (Smoother::new().smooth(&problem).unwrap(), problem.step_at(5.0).unwrap())
        };
        let ((plain, here), (fine, there)) = (solve(&[]), solve(&[0.1, 4.6, 4.99, 5.2, 5.3]));
        for i in 0..2 {
            let std = plain.std(here, i).unwrap();
            let changes = [plain.mean(here)[i] - fine.mean(there)[i], std - fine.std(there, i).unwrap()];
            assert!(changes.iter().all(|change| change.abs() < tolerance * std), "{rate}: {changes:?} beside {std}");
        }
    }
}

struct Lorenz;

impl ContinuousMotion<3> for Lorenz {
    fn rates<T: Real>(&self, _: f64, [x, y, z]: [T; 3]) -> [T; 3] {
        [(y - x) * 10.0, x * (-z + 28.0) - y, x * y - z * (8.0 / 3.0)]
    }
    fn density(&self) -> SMatrix<f64, 3, 3> {
        SMatrix::identity() * 0.5
    }
}

#[test]
fn lorenz_seen_in_one_component_has_a_consistent_nees() {
    let score = |seed: u64| {
        // The truth takes small steps of its own, so that it does not rest on the model's Q.
        let (mut simulator, prior) = (Simulator::new(seed), Covariance::std([1.0; 3]));
        let mut state: [f64; 3] = simulator.draw([-5.0, -7.0, 20.0], &prior).unwrap().try_into().unwrap();
        let mut advance = |_| {
            let here = state;
            for _ in 0..1000 {
                let rates = Lorenz.rates(0.0, state);
                let middle = Lorenz.rates(0.0, [0, 1, 2].map(|i| state[i] + 0.5e-4 * rates[i]));
                state = [0, 1, 2].map(|i| state[i] + 1e-4 * middle[i] + 0.5e-4_f64.sqrt() * simulator.normal());
            }
            here
        };
        let (truth, times) =
            (Trajectory::new((0..60).map(&mut advance)).unwrap(), Vec::from_iter((0..60).map(|k| 0.1 * f64::from(k))));
        let sensor = simulator.sensor(Position::new(1), Covariance::std([1.0]), &times, &truth).unwrap();
        let problem =
            Problem::builder(Lorenz.integrated()).prior([-5.0, -7.0, 20.0], prior).sensor(sensor).build().unwrap();
        let solution = Smoother::new().smooth(&problem).unwrap();
        assert!(solution.converged(), "{seed}: {solution:?}");
        nees(solution.trajectory(), &truth, &[0, 1, 2]).unwrap()
    };
    let mean = (0..12).into_par_iter().map(score).sum::<f64>() / 12.0;
    assert!((2.5..3.5).contains(&mean), "{mean}");
}

#[test]
fn the_result_has_no_jumps_where_the_number_of_sub_steps_changes() {
    let motion = Lorenz.integrated().with_tolerance(1e-3);
    let next = |k: u32| transition(&motion, 0.3, &[1.0 + 2e-4 * f64::from(k), 2.0, 20.0]).0[0];
    let values = Vec::from_iter((0..20_000).map(next));
    // A jump would be about the tolerance, and a kink gives that times the spacing.
    let roughness = values.windows(4).map(|v| (v[3] - 3.0 * v[2] + 3.0 * v[1] - v[0]).abs()).fold(0.0, f64::max);
    assert!(roughness < 2e-5, "{roughness}");
}

#[test]
fn inputs_are_integrated_exactly_between_steps() {
    let samples = [(0.0, 1.0), (0.3, 100.0), (0.301, -2.0), (2.0, 4.0)];
    let held = 0.3 + 0.1 - 2.0 * 1.699 + 4.0;
    let interpolated = 0.3 * 50.5 + 0.001 * 49.0 + 1.699 + 4.0;
    for (input, expected) in [(Input::held(samples), held), (Input::interpolated(samples), interpolated)] {
        let mut formulas = Formulas::default();
        let rate = formulas.input(input);
        let motion = formulas.continuous(&[rate], Covariance::variances([1.0]));
        approx::assert_abs_diff_eq!(transition(&motion, 3.0, &[0.0]).0[0], expected, epsilon = 1e-9);
    }
}

#[test]
fn a_step_may_be_of_any_length() {
    let (next, _, noise) = transition(&formula_motion(&["x"], &["1e3 * (5 - x)"], &[8.0]), 1e9, &[0.0]);
    approx::assert_relative_eq!(&[next[0], noise[0]][..], &[5.0, 0.004][..], max_relative = 1e-9);
    let (next, ..) = transition(&formula_motion(&["x", "v"], &["v", "-sin(x)"], &[0.0, 1.0]), 1000.0, &[1.0, 0.0]);
    approx::assert_abs_diff_eq!(next[1] * next[1] / 2.0 - next[0].cos(), -1.0_f64.cos(), epsilon = 1e-6);
}

#[test]
fn a_stiff_or_exploding_model_is_named() {
    for (rate, word) in [("-1e7 * (x - 2 + 0.1 * sin(x))", "stiff"), ("1 + x^2", "explodes"), ("500 * x", "explodes")] {
        let sensor = Sensor::new(Position::new(1), Covariance::std([0.1])).measurements([(0.0, [2.0]), (4.0, [2.0])]);
        let builder = Problem::builder(formula_motion(&["x"], &[rate], &[1.0])).prior([2.0], Covariance::std([0.1]));
        let error = builder.sensor(sensor).build().and_then(|problem| Smoother::new().smooth(&problem)).unwrap_err();
        assert!(matches!(error, Error::InvalidModel { .. }) && error.to_string().contains(word), "{rate}: {error}");
    }
}
