//! The cost as a stacked whitened residual with its sparse Jacobian, for users to inspect.

use nalgebra::DVector;
use sprs::CsMat;

use super::{Linearized, SigmaPoints, UnitPoints, Weights};
use crate::error::{Error, Item, Result};
use crate::kernel::stride;
use crate::problem::{Problem, Trajectory};

/// The cost function of the IEKS, or of one iteration of the IPLS. It leaves out any bounds and inequalities.
///
/// ```
/// use retrodict::prelude::*;
/// use retrodict::Objective;
///
/// let sensor = Sensor::new(Position::new(1), Covariance::std([2.0])).measurements([(0.0, [4.0]), (1.0, [6.0])]);
/// let problem = Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build()?;
/// let system = Objective::taylor(&problem).at(&Trajectory::new([[4.0], [4.0]])?)?;
/// assert_eq!(system.jacobian().shape(), (3, 2));
/// assert_eq!(system.cost(), 0.5);
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Objective<'a> {
    problem: &'a Problem,
    posterior: Option<(SigmaPoints, &'a Trajectory)>,
}

impl<'a> Objective<'a> {
    /// The negative log-posterior, which the IEKS minimises. Noise that depends on the state is
    /// taken at the trajectory where the cost is evaluated.
    pub fn taylor(problem: &'a Problem) -> Self {
        Self { problem, posterior: None }
    }

    /// The IPLS cost, with the covariances, Ω and Γ held at those of `estimate`.
    pub fn posterior(problem: &'a Problem, points: SigmaPoints, estimate: &'a Trajectory) -> Self {
        Self { problem, posterior: Some((points, estimate)) }
    }

    /// Evaluates the residual and its Jacobian at the means of `trajectory`.
    ///
    /// # Errors
    /// If a trajectory does not fit the problem, the estimate has no covariances, a model is not
    /// finite there, or some noise is singular, so that its residual cannot be whitened.
    pub fn at(&self, trajectory: &Trajectory) -> Result<LeastSquares> {
        let problem = self.problem;
        problem.check_fits(trajectory)?;
        if problem.open_regimes().is_some() {
            return Err(Error::Unsupported { what: "a least-squares problem", with: "regimes that are not known" });
        } else if problem.has_absolute_loss() {
            return Err(Error::Unsupported { what: "a stacked residual", with: "the absolute value as a loss" });
        }
        let weights = Weights { is_singular: false, ..Weights::new(problem) };
        let means = problem.charted(trajectory);
        let mut model = Linearized::taylor(&weights, means.flat());
        let (unit, anchor);
        if let Some((points, estimate)) = self.posterior {
            problem.check_fits(estimate)?;
            let missing = Error::Size { item: Item::Covariance { step: 0 }, expected: problem.n, found: 0 };
            let covariances = estimate.covariances.as_ref().ok_or(missing)?;
            (unit, anchor) = (UnitPoints::new(points, problem.n)?, problem.charted(estimate));
            model = Linearized { spread: Some((&unit, covariances.flat())), anchor: Some(anchor.flat()), ..model };
        }
        let system = LeastSquares::assemble(&model);
        match model.find_fault(0..model.steps()) {
            Some(fault) => Err(fault),
            None if system.residual.iter().all(|entry| entry.is_finite()) => Ok(system),
            None => Err(Error::NotCovariance {
                item: Item::PriorCovariance,
                reason: "it is singular, so it cannot whiten a residual",
            }),
        }
    }
}

/// The whitened residual ρ and its Jacobian J at one trajectory.
///
/// Rows run through time: the prior, then for each step its measured components and the motion to
/// the next. Column `k n + i` is component `i` at step `k`. Rows with a robust loss are scaled by
/// the root of their weight, so that Jᵀρ is still the gradient.
#[derive(Clone, Debug)]
pub struct LeastSquares {
    residual: DVector<f64>,
    jacobian: CsMat<f64>,
    cost: f64,
}

impl LeastSquares {
    fn assemble(model: &Linearized<'_>) -> Self {
        let (n, stride) = (model.problem().n, stride(model.problem().n));
        let (mut residual, mut starts, mut columns, mut entries, mut cost) =
            (Vec::new(), vec![0], Vec::new(), Vec::new(), 0.0);
        let mut push = |value: f64, first_column: usize, row: &mut dyn Iterator<Item = f64>| {
            residual.push(value);
            entries.extend(row);
            columns.extend(first_column..first_column + entries.len() - columns.len());
            starts.push(entries.len());
        };
        model.for_chunks(0..model.steps(), |chunk| {
            cost += chunk.tally().cost;
            for k in chunk.rows.clone() {
                for row in chunk.rows_at(k).map(|index| chunk.row(stride, index)).filter(|row| row.weight != 0.0) {
                    let root = row.weight.sqrt();
                    push(root * row.residual, k * n, &mut row.jacobian[..n].iter().map(|entry| -root * entry));
                }
                if chunk.links.contains(&k) {
                    let link = chunk.link(n, k);
                    for (mixing, weight) in link.noise.mixing.chunks(stride).zip(link.noise.weights) {
                        let whitened = |column: &[f64], step| {
                            weight.sqrt()
                                * mixing[..n].iter().zip(column.iter().step_by(step)).map(|(a, b)| a * b).sum::<f64>()
                        };
                        let here = (0..n).map(|j| -whitened(&link.transition[j..], stride));
                        let next = mixing[..n].iter().map(|entry| weight.sqrt() * entry);
                        push(whitened(link.residual, 1), k * n, &mut here.chain(next));
                    }
                }
            }
        });
        let jacobian = CsMat::new((residual.len(), model.steps() * n), starts, columns, entries);
        Self { residual: residual.into(), jacobian, cost }
    }

    /// ρ
    pub fn residual(&self) -> &DVector<f64> {
        &self.residual
    }

    /// J, stored by rows.
    pub fn jacobian(&self) -> &CsMat<f64> {
        &self.jacobian
    }

    /// JᵀJ, which is block tridiagonal, with both triangles stored.
    pub fn normal_matrix(&self) -> CsMat<f64> {
        &self.jacobian.transpose_view().to_csr() * &self.jacobian
    }

    /// ½‖ρ‖², with a robust loss in place of the squares that have one.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// The gradient of the cost, Jᵀρ. Its product with a direction is the directional derivative.
    pub fn gradient(&self) -> DVector<f64> {
        let mut gradient = DVector::zeros(self.jacobian.cols());
        sprs::prod::mul_acc_mat_vec_csc(
            self.jacobian.transpose_view(),
            self.residual.as_slice(),
            gradient.as_mut_slice(),
        );
        gradient
    }
}
