//! factrs's Gauss–Newton on the turn problem.
//!
//! The residuals override its automatic Jacobians with analytic ones, as the other solvers have,
//! so their generic functions are only ever called for values.

use anyhow::{Context, Result, anyhow};
use factrs::assign_symbols;
use factrs::containers::{FactorBuilder, Graph, Key, Values};
use factrs::linalg::{Const, DiffResult, ForwardProp, Matrix5, MatrixX, Numeric, Vector5, VectorX};
use factrs::noise::GaussianNoise;
use factrs::optimizers::{GaussNewton, Optimizer};
use factrs::residuals::{PriorResidual, Residual1, Residual2};
use factrs::variables::{VectorVar, VectorVar5};
use retrodict::Trajectory;
use retrodict::model::{Step, wrap_angle};

use crate::problems::iterations::WARM_UP;
use crate::problems::turn::{self, DT, STATIONS, TurnLog};
use crate::race::{ITERATIONS, Run, timed};
use crate::user_models::{BearingFrom, Turn};

assign_symbols!(X: VectorVar5);

/// The best iteration. As in factrs's own loop, that is a step and then the cost.
pub fn iteration(log: &TurnLog, start: &Trajectory) -> Result<Run> {
    let mut values = Values::new();
    for (k, state) in (0..).zip(start.means()) {
        values.insert(X(k), VectorVar(Vector5::from_column_slice(state)));
    }
    let mut optimizer = GaussNewton::new_default(graph(log)?);
    optimizer.init(&values);
    let mut best = f64::INFINITY;
    for index in 0..ITERATIONS {
        let (seconds, stepped) =
            timed(|| optimizer.step(values, index + 1).map(|(values, _)| (optimizer.error(&values), values)));
        (_, values) = stepped.map_err(|error| anyhow!("factrs failed: {error:?}"))?;
        if index >= WARM_UP {
            best = best.min(seconds);
        }
    }
    let means = (0..start.steps() as u32).flat_map(|k| <[f64; 5]>::from(state(&values, X(k).into()).0));
    Ok(Run::new(best, means.collect()))
}

fn graph(log: &TurnLog) -> Result<Graph> {
    let process_noise = Matrix5::from_column_slice(turn::process_noise(Step::new(0, 0.0, DT)).as_slice());
    let process_noise = GaussianNoise::<5>::from_matrix_cov(process_noise.as_view()).context("Q is singular")?;
    let prior_noise = GaussianNoise::<5>::from_vec_cov(Vector5::from(turn::PRIOR_VARIANCES).as_view());
    let bearing_noise = GaussianNoise::<2>::from_scalar_sigma(turn::BEARING_STD);

    let mut graph = Graph::with_capacity(2 * log.bearings.len());
    let prior = PriorResidual::new(VectorVar(Vector5::from(turn::PRIOR_MEAN)));
    graph.add_factor(FactorBuilder::new1(prior, X(0)).noise(prior_noise).build());
    for (k, &bearings) in (0..).zip(&log.bearings) {
        if k > 0 {
            graph.add_factor(FactorBuilder::new2(Motion, X(k - 1), X(k)).noise(process_noise.clone()).build());
        }
        graph.add_factor(FactorBuilder::new1(Bearings(bearings), X(k)).noise(bearing_noise.clone()).build());
    }
    Ok(graph)
}

fn state(values: &Values, key: Key) -> VectorVar5 {
    values.get_unchecked::<_, VectorVar5>(key).expect("every step has a state").clone()
}

fn plain<T: Numeric>(state: &VectorVar5<T>) -> [f64; 5] {
    std::array::from_fn(|i| state.0[i].re())
}

#[derive(Clone, Debug)]
struct Motion;

#[factrs::mark]
impl Residual2 for Motion {
    type V1 = VectorVar5;
    type V2 = VectorVar5;
    type DimIn = Const<10>;
    type DimOut = Const<5>;
    type Differ = ForwardProp<Const<10>>;

    fn residual2<T: Numeric>(&self, here: VectorVar5<T>, next: VectorVar5<T>) -> VectorX<T> {
        let predicted = Turn::advance(DT, plain(&here));
        VectorX::from_fn(5, |i, _| next.0[i] - T::from(predicted[i]))
    }

    fn residual2_jacobian(&self, values: &Values, keys: &[Key]) -> DiffResult<VectorX, MatrixX> {
        let (here, next) = (state(values, keys[0]), state(values, keys[1]));
        let transition = Turn::transition(DT, plain(&here));
        let diff = MatrixX::from_fn(5, 10, |i, j| if j < 5 { -transition[i][j] } else { f64::from(j == i + 5) });
        DiffResult { value: self.residual2(here, next), diff }
    }
}

/// Both bearings of a step share one factor, since factrs pays for every factor.
#[derive(Clone, Debug)]
struct Bearings([f64; 2]);

#[factrs::mark]
impl Residual1 for Bearings {
    type V1 = VectorVar5;
    type DimIn = Const<5>;
    type DimOut = Const<2>;
    type Differ = ForwardProp<Const<5>>;

    fn residual1<T: Numeric>(&self, here: VectorVar5<T>) -> VectorX<T> {
        let [x, y, ..] = plain(&here);
        VectorX::from_fn(2, |i, _| T::from(wrap_angle(BearingFrom(STATIONS[i]).angle(x, y) - self.0[i])))
    }

    fn residual1_jacobian(&self, values: &Values, keys: &[Key]) -> DiffResult<VectorX, MatrixX> {
        let here = state(values, keys[0]);
        let gradients = STATIONS.map(|station| BearingFrom(station).gradient(here.0[0], here.0[1]));
        let diff = MatrixX::from_fn(2, 5, |i, j| if j < 2 { gradients[i][j] } else { 0.0 });
        DiffResult { value: self.residual1(here), diff }
    }
}
