//! Assembles the normal equations of one group from a frame, and eliminates a step in every lane.
//!
//! A stretch's first step is held back. Each later step has the equation `D δ − Bᵀ δ′ − Z δ₀ = g`, in its own δ, the
//! next step's δ′ and the first step's δ₀. The *spike* Z is what the steps before it have left of their link to the first.
//! With `D = L Λ Lᵀ`, the factor keeps L, Λ and the *gain* `U = L⁻¹ Bᵀ`, but not the spike.

use super::groups::Group;
use crate::backend::Damping;
use crate::backend::cholesky::SMALLEST_PIVOT;
use crate::kernel::lanes::blocks::{Algebra, BlockJob, Update, for_components};
use crate::kernel::lanes::{LaneBuffer, LaneSet, Lanes, LogProducts, Vector, ZEROS, in_lanes};
use crate::linearize::{Bundle, Frame, LaneRow};

/// What is known of the step that is next to be eliminated, and of the stretch's first.
#[derive(Default)]
pub(super) struct Front {
    entries: LaneBuffer,
    n: usize,
    /// Whether the products of the link are yet to be formed.
    is_stale: bool,
}

/// The parts of a [`Front`].
pub(super) struct Parts<'a> {
    /// The group's blocks of the transition F, by rows, and of the precision W.
    transition: &'a mut [Lanes],
    precision: &'a mut [Lanes],
    /// `B = W F` by rows, and `Fᵀ B`.
    coupling: &'a mut [Lanes],
    product: &'a mut [Lanes],
    /// D, but for that product.
    pub matrix: &'a mut [Lanes],
    /// The columns g and Z, and those times L⁻¹.
    pub carried: &'a mut [Lanes],
    solved: &'a mut [Lanes],
    /// The symmetric block `[−δᵀHδ, −g₀ᵀ; −g₀, D₀]` of the first step, as the steps so far have left it.
    pub first: &'a mut [Lanes],
    /// The diagonal that the last link added, before the elimination took most of it away.
    pub inherited: &'a mut [Lanes],
    /// W times the link's residual.
    pull: &'a mut [Lanes],
    pivots: &'a mut [Lanes],
    scratch: &'a mut [Lanes],
}

impl<'a> Parts<'a> {
    const fn len(n: usize) -> usize {
        5 * n * n + (3 * n + 1) * (n + 1) + 5 * n
    }

    #[inline(always)]
    fn of(entries: &'a mut [Lanes], n: usize) -> Self {
        let mut rest = &mut entries[..Self::len(n)];
        let mut take = |len: usize| rest.split_off_mut(..len).expect("room for every part");
        Self {
            transition: take(n * n),
            precision: take(n * n),
            coupling: take(n * n),
            product: take(n * n),
            matrix: take(n * n),
            carried: take(n * (n + 1)),
            solved: take(n * (n + 1)),
            first: take((n + 1) * (n + 1)),
            inherited: take(n),
            pull: take(n),
            pivots: take(n),
            scratch: take(2 * n),
        }
    }
}

impl Front {
    pub fn suit(&mut self, group: &Group) {
        (self.n, self.is_stale) = (group.size(), true);
        self.entries.zeroed(Parts::len(self.n));
    }

    pub fn parts(&mut self) -> Parts<'_> {
        Parts::of(&mut self.entries, self.n)
    }

    pub fn begin_stretch(&mut self) {
        let (n, parts) = (self.n, self.parts());
        parts.matrix.fill(ZEROS);
        parts.carried[..n].fill(ZEROS);
        parts.inherited.fill(ZEROS);
    }

    /// Adds the damping, and holds still the steps that lie beyond the track.
    pub fn add_diagonal_terms(
        &mut self,
        group: &Group,
        (bundle, offset): (Bundle, usize),
        damping: Option<Damping<'_>>,
    ) {
        let lanes = bundle.lanes_at(offset);
        let (n, matrix) = (self.n, self.parts().matrix);
        for lane in LaneSet::ALL.without(lanes).iter() {
            matrix.iter_mut().step_by(n + 1).for_each(|entry| entry[lane] = 1.0);
        }
        let Some(damping) = damping else { return };
        for (a, &i) in group.components.iter().enumerate() {
            for b in if damping.matrices.is_diagonal() { a } else { 0 }..=a {
                let terms = damping.entry_in_lanes(&bundle.steps_at(offset), i, group.components[b]);
                lanes.iter().for_each(|lane| matrix[a * n + b][lane] += terms[lane]);
            }
        }
    }

    /// Copies the group's blocks of the link, if they have changed.
    fn take_link(&mut self, group: &Group, frame: &Frame, is_linear: bool) {
        let (links, mut is_stale) = (&frame.links, self.is_stale || !is_linear || frame.links.noise.is_new);
        let Parts { transition, precision, .. } = Parts::of(&mut self.entries, self.n);
        let (new_transition, new_precision) = (&links.transition[..], &links.noise.precision[..]);
        in_lanes!(LaneSet::ALL, |part| {
            // Comparing is cheap beside multiplying, and finds a model that does not vary with time.
            for &(own, at) in &group.transition_entries {
                if is_stale {
                    break;
                }
                let is_same = part.lanes_where(part.load(&transition[own]).equals(part.load(&new_transition[at])));
                is_stale = is_same != part.among(LaneSet::ALL);
            }
        });
        if is_stale {
            in_lanes!(LaneSet::ALL, |part| {
                for &(own, at) in &group.transition_entries {
                    part.store(&mut transition[own], part.load(&new_transition[at]));
                }
                for &(own, at) in &group.precision_entries {
                    part.store(&mut precision[own], part.load(&new_precision[at]));
                }
            });
        }
        self.is_stale = is_stale;
    }

    /// Takes in the step that `frame` holds. Returns the lanes in which the factorisation broke down.
    pub fn advance(&mut self, group: &Group, frame: &Frame, is_linear: bool, task: Task<'_>) -> LaneSet {
        let is_copied = is_linear || group.size() < group.below.len() - 1;
        if is_copied {
            self.take_link(group, frame, is_linear);
        }
        let (is_stale, mut failed) = (std::mem::take(&mut self.is_stale) || !is_copied, LaneSet::NONE);
        Advance { entries: &mut self.entries, group, frame, is_copied, is_stale, task, failed: &mut failed }
            .dispatch(self.n, LaneSet::ALL);
        failed
    }
}

/// What is to be done with a step, and where the results go.
pub(super) struct Task<'a> {
    pub diagonal: &'a mut [Lanes],
    pub role: Role<'a>,
    /// Without this, only the factor is found.
    pub reduction: Option<Reduction<'a>>,
}

pub(super) enum Role<'a> {
    First,
    Later { factor: &'a mut [Lanes], gain: &'a mut [Lanes] },
}

pub(super) struct Reduction<'a> {
    /// Takes the spike that the first step leaves, or a later step's `L⁻¹ g`.
    pub kept: &'a mut [Lanes],
    pub determinant: &'a mut LogProducts,
}

struct Advance<'a, 't> {
    entries: &'a mut [Lanes],
    group: &'a Group,
    frame: &'a Frame,
    is_copied: bool,
    is_stale: bool,
    task: Task<'t>,
    failed: &'a mut LaneSet,
}

impl BlockJob for Advance<'_, '_> {
    const WIDE_UP_TO: usize = 5;

    #[inline(always)]
    fn run<V: Vector, const N: usize>(&mut self, algebra: Algebra<V, N>) {
        let (n, part, group, links) = (algebra.n(), algebra.part, self.group, &self.frame.links);
        let Parts {
            transition,
            precision,
            coupling,
            product,
            matrix,
            carried,
            solved,
            first,
            inherited,
            pull,
            pivots,
            scratch,
        } = Parts::of(self.entries, n);
        let (transition, precision) = match self.is_copied {
            true => (&*transition, &*precision),
            false => (&links.transition[..n * n], &links.noise.precision[..n * n]),
        };
        if self.is_stale {
            for_components!(a < n or N, {
                algebra.combine((&mut coupling[a * n..], n), (algebra.times(transition, precision), a), group.correlated[a]);
            });
            for_components!(a < n or N, {
                let terms = algebra.times_transpose(coupling, transition);
                algebra.combine((&mut product[a * n..], a + 1), (terms, a), group.driven[a]);
            });
        }
        add_rows(algebra, group, self.frame, matrix, &mut carried[..n]);
        let diagonal = &mut self.task.diagonal[..n];
        for i in 0..n {
            let own = part.load(&matrix[i * (n + 1)]) + part.load(&product[i * (n + 1)]);
            part.store(&mut diagonal[i], own + part.load(&inherited[i]));
            part.store(&mut inherited[i], part.load(&precision[i * (n + 1)]));
        }
        if self.task.reduction.is_some() {
            let (all, source) = (u32::MAX >> (32 - n), &links.residual[..]);
            for (own, &i) in scratch.iter_mut().zip(&group.components[..n]) {
                part.store(own, part.load(&source[i]));
            }
            algebra.combine((pull, n), (algebra.times(precision, scratch), 0), all);
            algebra.combine((scratch, n), (algebra.times(transition, pull), 0), all);
            for i in 0..n {
                part.add(&mut carried[i], part.load(&scratch[i]));
            }
        }

        let Role::Later { factor, gain } = &mut self.task.role else {
            if let Some(reduction) = &mut self.task.reduction {
                part.store(&mut first[0], part.zero());
                for j in 0..n {
                    let column = &mut first[(j + 1) * (n + 1)..][..n + 1];
                    part.store(&mut column[0], -part.load(&carried[j]));
                    part.store(&mut carried[j], -part.load(&pull[j]));
                    for i in 0..n {
                        part.store(&mut column[i + 1], part.load(&matrix[j * n + i]) + part.load(&product[j * n + i]));
                        part.store(&mut carried[(j + 1) * n + i], part.load(&coupling[i * n + j]));
                    }
                }
                algebra.copy(&mut reduction.kept[..n * n], &carried[n..]);
            }
            return algebra.copy(matrix, precision);
        };
        algebra.factor(factor, pivots, [matrix, product], scratch);
        let mut margin = part.splat(1.0);
        for i in 0..n {
            let least = part.load(&diagonal[i]).abs() * SMALLEST_PIVOT;
            margin = part.keep(least.is_below(part.load(&pivots[i])), margin);
        }
        *self.failed |= part.lanes_where(margin.equals(part.zero()));
        algebra.eliminate(
            (gain, n),
            factor,
            coupling,
            Update { gain: None, gram: Some((matrix, Some(precision))) },
            scratch,
        );
        if let Some(reduction) = &mut self.task.reduction {
            reduction.determinant.times(part, LaneSet::ALL, pivots);
            algebra.eliminate(
                (solved, n + 1),
                factor,
                carried,
                Update { gain: Some(&gain[..n * n]), gram: Some((first, None)) },
                scratch,
            );
            algebra.copy(&mut reduction.kept[..n], solved);
            for i in 0..n {
                let right = part.load(&carried[i]) - part.load(&pull[i]);
                part.store(&mut carried[i], right);
            }
        }
    }
}

/// Rows of the same width go in together, which saves loads and stores.
#[inline(always)]
fn add_rows<V: Vector, const N: usize>(
    algebra: Algebra<V, N>,
    group: &Group,
    frame: &Frame,
    matrix: &mut [Lanes],
    right: &mut [Lanes],
) {
    let (size, mut rows, mut jacobians) = (group.below.len() - 1, frame.rows.all(), &frame.rows.jacobians[..]);
    while let Some(row) = rows.first() {
        let (components, is_alike) =
            (&group.components[..group.below[row.width]], |other: &LaneRow| other.width == row.width);
        let count = match rows {
            _ if components.is_empty() => 1,
            [_, b, c, d, ..] if const { N == 0 } && is_alike(b) && is_alike(c) && is_alike(d) => {
                add_alike_rows::<V, N, 4>(algebra, components, rows, (jacobians, size), matrix, right)
            }
            [_, b, ..] if is_alike(b) => {
                add_alike_rows::<V, N, 2>(algebra, components, rows, (jacobians, size), matrix, right)
            }
            _ => add_alike_rows::<V, N, 1>(algebra, components, rows, (jacobians, size), matrix, right),
        };
        (rows, jacobians) = (&rows[count..], &jacobians[count * size..]);
    }
}

/// Adds the first `R` of `rows`, which have entries in the group's first `components`, and returns `R`.
#[inline(always)]
fn add_alike_rows<V: Vector, const N: usize, const R: usize>(
    algebra: Algebra<V, N>,
    components: &[usize],
    rows: &[LaneRow],
    (jacobians, size): (&[Lanes], usize),
    matrix: &mut [Lanes],
    right: &mut [Lanes],
) -> usize {
    let (n, part, rows, mut slopes) = (algebra.n(), algebra.part, &rows[..R], [jacobians; R]);
    for r in 0..R {
        slopes[r] = &jacobians[r * size..][..size];
    }
    for_components!(a < n or N, {
        let Some(&own) = components.get(a) else { return R };
        let (mut weighted, mut sum) = ([part.zero(); R], part.load(&right[a]));
        for r in 0..R {
            weighted[r] = part.load(&rows[r].weight) * part.load(&slopes[r][own]);
            sum = sum.plus_product(weighted[r], part.load(&rows[r].residual));
        }
        part.store(&mut right[a], sum);
        for (entry, &other) in matrix[a * n..][..a + 1].iter_mut().zip(&components[..a + 1]) {
            let mut sum = part.load(entry);
            for r in 0..R {
                sum = sum.plus_product(weighted[r], part.load(&slopes[r][other]));
            }
            part.store(entry, sum);
        }
    });
    R
}
