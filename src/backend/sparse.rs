//! General sparse Cholesky: JᵀJ is assembled as an sprs matrix and factored by faer.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::{LltError, LltRegularization};
use faer::sparse::linalg::cholesky::simplicial::{self, SimplicialLltRef, SymbolicSimplicialCholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};
use sprs::CsMat;

use super::chain::Chain;
use super::cholesky::{BlockRow, SMALLEST_PIVOT};
use super::{Breakdown, Damping, Sweep};
use crate::kernel::{Job, LogProduct, Ops, Simd, Size, dispatch, provide};
use crate::linearize::{Chunk, Linearized, Tally};

pub(super) struct Sparse {
    n: usize,
    /// The upper triangle, by columns with sorted indices: all that faer reads.
    normal: CsMat<f64>,
    /// In the natural order, where a block-tridiagonal matrix has no fill.
    symbolic: SymbolicSimplicialCholesky<usize>,
    factor: Vec<f64>,
    memory: MemBuffer,
    chain_is_current: bool,
}

fn pattern(matrix: &CsMat<f64>) -> SymbolicSparseColMatRef<'_, usize> {
    SymbolicSparseColMatRef::new_checked(
        matrix.rows(),
        matrix.cols(),
        matrix.indptr().into_raw_storage(),
        None,
        matrix.indices(),
    )
}

impl Sparse {
    /// The back end in `slot`, analysed anew only if the model's shape has changed.
    pub fn reusing<'a>(slot: &'a mut Option<Self>, model: &Linearized<'_>) -> Result<&'a mut Self, Breakdown> {
        let (n, size) = (model.problem().n, model.x.len());
        let kept = slot.take().filter(|sparse| sparse.n == n && sparse.normal.cols() == size);
        Ok(slot.insert(kept.map_or_else(|| Self::analyze(n, size), Ok)?))
    }

    fn analyze(n: usize, size: usize) -> Result<Self, Breakdown> {
        let (mut starts, mut rows) = (vec![0], Vec::new());
        for column in 0..size {
            rows.extend((column / n).saturating_sub(1) * n..=column);
            starts.push(rows.len());
        }
        let values = vec![0.0; rows.len()];
        let normal = CsMat::new_csc((size, size), starts, rows, values);
        let mut memory = MemBuffer::new(StackReq::any_of(&[
            simplicial::prefactorize_symbolic_cholesky_scratch::<usize>(size, normal.nnz()),
            simplicial::factorize_simplicial_symbolic_cholesky_scratch::<usize>(size),
            simplicial::factorize_simplicial_numeric_llt_scratch::<usize, f64>(size),
        ]));
        let (stack, mut tree, mut counts) = (MemStack::new(&mut memory), vec![0; size], vec![0; size]);
        let tree = simplicial::prefactorize_symbolic_cholesky(&mut tree, &mut counts, pattern(&normal), stack);
        let symbolic = simplicial::factorize_simplicial_symbolic_cholesky(pattern(&normal), tree, &counts, stack)
            .map_err(|_| Breakdown(0))?;
        Ok(Self { n, factor: vec![0.0; symbolic.len_val()], normal, symbolic, memory, chain_is_current: false })
    }

    pub fn solve(
        &mut self,
        model: &Linearized<'_>,
        damping: Option<Damping<'_>>,
        chain: &mut Chain,
        step: &mut [f64],
    ) -> Result<Sweep, Breakdown> {
        let (n, size) = (self.n, step.len());
        self.chain_is_current = false;
        provide(&mut chain.diagonal, size);
        let tally = dispatch(
            n,
            Assemble { model, damping, values: self.normal.data_mut(), diagonal: &mut chain.diagonal, right: step },
        );
        let right = step.to_vec();
        let (matrix, stack) =
            (SparseColMatRef::new(pattern(&self.normal), self.normal.data()), MemStack::new(&mut self.memory));
        // faer counts the failed column from one.
        simplicial::factorize_simplicial_numeric_llt(
            &mut self.factor,
            matrix,
            LltRegularization::default(),
            &self.symbolic,
            stack,
        )
        .map_err(|LltError::NonPositivePivot { index }| Breakdown(index.saturating_sub(1) / n))?;
        let mut determinant = LogProduct::default();
        for (column, (&start, diagonal)) in self.symbolic.col_ptr().iter().zip(&chain.diagonal).enumerate() {
            let pivot = self.factor[start].powi(2);
            if pivot.is_nan() || pivot <= SMALLEST_PIVOT * diagonal {
                return Err(Breakdown(column / n));
            }
            determinant.times(pivot);
        }
        let solution = MatMut::from_column_major_slice_mut(step, size, 1);
        SimplicialLltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
            Conj::No,
            solution,
            Par::Seq,
            stack,
        );
        let decrement = right.iter().zip(&*step).map(|(right, step)| right * step).sum::<f64>().abs();
        Ok(Sweep {
            tally,
            decrement,
            minimum: tally.quadratic() - 0.5 * decrement,
            log_determinant: determinant.ln(),
            redundant: 0,
        })
    }

    /// Copies the factor's blocks to `chain`, for covariances and the accuracy check.
    pub fn write_chain(&mut self, chain: &mut Chain) {
        if !std::mem::replace(&mut self.chain_is_current, true) {
            let (n, starts) = (self.n, self.symbolic.col_ptr());
            for (at, column) in starts.windows(2).map(|pair| &self.factor[pair[0]..pair[1]]).enumerate() {
                // A column of L runs from its diagonal to the end of the next block, without gaps.
                let ((within, below), inverse) = (column.split_at(n - at % n), 1.0 / column[0]);
                let row = &mut chain.blocks[at * n + at % n..(at + 1) * n];
                row.iter_mut().zip(within).for_each(|(unit, entry)| *unit = inverse * entry);
                row[0] = inverse * inverse;
                let couplings = chain.couplings.iter_mut().skip(at * n);
                couplings.zip(below).for_each(|(coupling, entry)| *coupling = -inverse * entry);
            }
        }
    }
}

struct Assemble<'a> {
    model: &'a Linearized<'a>,
    damping: Option<Damping<'a>>,
    values: &'a mut [f64],
    diagonal: &'a mut [f64],
    right: &'a mut [f64],
}

impl Job for Assemble<'_> {
    type Output = Tally;
    #[inline(always)]
    fn run<S: Simd, Z: Size>(self, ops: Ops<S, Z>) -> Tally {
        let (n, model) = (ops.n(), self.model);
        let (mut row, mut above) = (BlockRow::new(ops), ops.new_block());
        let (mut chunk, mut tally, mut written) = (Chunk::default(), Tally::default(), 0);
        for span in Chunk::spans(0..model.steps()) {
            model.fill(&mut chunk, span.clone());
            tally += chunk.tally();
            for k in span {
                row.add_rows(ops, chunk.row_span(ops.stride(), chunk.rows_at(k)));
                if let Some(damping) = self.damping {
                    ops.add_block(&mut row.matrix, damping.lambda, damping.at(n, k).precision);
                }
                ops.copy_block(&mut above, &row.coupling);
                if chunk.links.contains(&k) {
                    row.add_link(ops, chunk.link(n, k), false);
                }
                for j in 0..n {
                    let rows_above = if k == 0 { 0 } else { n };
                    let column = &mut self.values[written..][..rows_above + j + 1];
                    for (i, entry) in column.iter_mut().enumerate() {
                        *entry =
                            if i < rows_above { -ops.at(&above, i, j) } else { ops.at(&row.matrix, i - rows_above, j) };
                    }
                    written += column.len();
                    self.diagonal[k * n + j] = ops.at(&row.matrix, j, j);
                }
                ops.store_row(&mut self.right[k * n..], &row.right);
                row.advance(ops);
            }
        }
        tally
    }
}
