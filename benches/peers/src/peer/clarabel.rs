//! A linear problem with bounds or an absolute value, as a quadratic program for Clarabel.

use anyhow::{Result, ensure};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::problems::kinked::Kinked;
use crate::race::{Run, timed};

/// The entries of a sparse matrix. Those in one place add up.
#[derive(Default)]
struct Triplets(Vec<usize>, Vec<usize>, Vec<f64>);

impl Triplets {
    fn push(&mut self, row: usize, column: usize, value: f64) {
        if value != 0.0 {
            self.0.push(row);
            self.1.push(column);
            self.2.push(value);
        }
    }

    fn into_matrix(self, rows: usize, columns: usize) -> CscMatrix {
        CscMatrix::new_from_triplets(rows, columns, self.0, self.1, self.2)
    }
}

/// Least ½ xᵀPx + qᵀx + constant, where Ax = b in the first `equations` rows, and Ax ≤ b in the rest.
pub struct Program {
    p: CscMatrix,
    q: Vec<f64>,
    constant: f64,
    a: CscMatrix,
    b: Vec<f64>,
    equations: usize,
}

impl Program {
    /// The states come first, and then a variable for each absolute value. Squares are multiplied out, which Clarabel
    /// solves faster than with a variable for each.
    pub fn new(case: &Kinked) -> Self {
        let (n, steps) = (case.prior_stds.len(), case.values.len());
        let size = n * steps + if case.is_absolute { steps - 1 } else { 0 };
        let (mut p, mut q, mut a, mut b) = (Triplets::default(), vec![0.0; size], Triplets::default(), Vec::new());
        let mut square = |terms: &[(usize, f64)]| {
            for (&(i, left), &(j, right)) in terms.iter().flat_map(|left| terms.iter().map(move |right| (left, right)))
            {
                p.push(i, j, if i <= j { left * right } else { 0.0 });
            }
        };
        let mut limit = |terms: &[(usize, f64)], most: f64| {
            terms.iter().for_each(|&(j, slope)| a.push(b.len(), j, slope));
            b.push(most);
        };
        let noise = |k: usize, i: usize, scale: f64| {
            let before = (0..n).map(move |j| (k * n + j, -scale * case.transition[(i, j)]));
            before.chain([((k + 1) * n + i, scale)])
        };
        (0..n).for_each(|i| square(&[(i, case.prior_stds[i].recip())]));
        for (k, value) in case.values.iter().enumerate() {
            square(&[(k * n, case.std.recip())]);
            q[k * n] = -value / case.std.powi(2);
        }
        let equations = if case.is_absolute { (n - 1) * (steps - 1) } else { 0 };
        if case.is_absolute {
            (0..equations).for_each(|at| limit(&Vec::from_iter(noise(at / (n - 1), at % (n - 1), 1.0)), 0.0));
            q[n * steps..].fill(case.noise[(n - 1, n - 1)].sqrt().recip());
            for (k, sign) in (0..steps - 1).flat_map(|k| [(k, 1.0), (k, -1.0)]) {
                limit(&Vec::from_iter(noise(k, n - 1, sign).chain([(n * steps + k, -1.0)])), 0.0);
            }
        } else {
            let whitening =
                case.noise.clone().cholesky().and_then(|root| root.l().try_inverse()).expect("regular noise");
            for (k, i) in (0..steps - 1).flat_map(|k| (0..n).map(move |i| (k, i))) {
                square(&Vec::from_iter((0..=i).flat_map(|j| noise(k, j, whitening[(i, j)]))));
            }
        }
        for (at, most) in case.bounds.iter().copied().cycle().take(n * steps).enumerate() {
            [1.0, -1.0].into_iter().for_each(|sign| limit(&[(at, sign)], most));
        }
        let constant = case.values.iter().map(|value| 0.5 * (value / case.std).powi(2)).sum();
        Self { p: p.into_matrix(size, size), q, constant, a: a.into_matrix(b.len(), size), b, equations }
    }

    /// Its answer is the least cost. The time leaves out the assembly.
    pub fn solve(&self) -> Result<Run> {
        let cones = [
            SupportedConeT::ZeroConeT(self.equations),
            SupportedConeT::NonnegativeConeT(self.b.len() - self.equations),
        ];
        let (seconds, solver) = timed(|| {
            let settings = DefaultSettings { verbose: false, ..Default::default() };
            DefaultSolver::new(&self.p, &self.q, &self.a, &self.b, &cones, settings).map(|mut solver| {
                solver.solve();
                solver
            })
        });
        let solution = solver?.solution;
        ensure!(solution.status == SolverStatus::Solved, "Clarabel ended with {}", solution.status);
        Ok(Run::new(seconds, vec![solution.obj_val + self.constant]))
    }
}
