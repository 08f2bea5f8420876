//! The parts of the state that nothing couples, such as the axes of a kinematic model. Each is eliminated on its own.

use super::LARGEST_GROUP;
use crate::backend::Damping;
use crate::kernel::lanes::blocks::triangle;
use crate::linearize::{Layout, Linearized};
use crate::problem::Groups;

/// Its own numbers for its components are *local*.
pub(super) struct Group {
    /// In increasing order.
    pub components: Vec<usize>,
    /// For each component of the state, and one more, how many of the group's lie below it.
    pub below: Vec<usize>,
    /// For each local component, those whose noise can be correlated with its own, and those that it drives, as bits.
    pub correlated: [u32; LARGEST_GROUP],
    pub driven: [u32; LARGEST_GROUP],
    /// The entries of the transition and of the precision that can be other than zero: the place in the group's
    /// block, and that in the state's.
    pub transition_entries: Vec<(usize, usize)>,
    pub precision_entries: Vec<(usize, usize)>,
    /// What the groups before it take of a step's storage.
    pub offsets: Widths,
}

/// The entries that a step needs for a vector, for a block and for a factor, with all its groups side by side.
#[derive(Clone, Copy, Default)]
pub(super) struct Widths {
    pub vector: usize,
    pub block: usize,
    pub factor: usize,
}

/// All the groups of a model.
#[derive(Default)]
pub(super) struct Grouping {
    pub groups: Vec<Group>,
    /// The components, group after group.
    pub order: Vec<usize>,
    /// Where each entry of their blocks is in a block of the whole state.
    pub places: Vec<usize>,
    pub widths: Widths,
    /// What it was made for.
    purpose: Option<(Layout, bool)>,
}

impl Grouping {
    /// Returns whether that has changed it.
    pub fn suit(&mut self, model: &Linearized<'_>, damping: Option<Damping<'_>>) -> bool {
        // Regression and full damping matrices couple everything.
        let is_whole = model.spread.is_some() || damping.is_some_and(|damping| !damping.matrices.is_diagonal());
        if self.purpose.replace((model.layout(), is_whole)) == Some((model.layout(), is_whole)) {
            return false;
        }
        let (problem, prior) = (model.problem(), &model.weights.prior);
        let mut groups = if is_whole { Groups::together(problem.n) } else { problem.sparsity.groups.clone() };
        groups.join_coupled(&prior.covariance, prior.known.len(), |i| prior.known[i]);
        (self.groups, self.order, self.places, self.widths) = Default::default();
        for components in groups.members(&Vec::from_iter(0..problem.n)) {
            let (size, Widths { vector, block, factor }) = (components.len(), self.widths);
            self.order.extend(&components);
            components.iter().for_each(|j| self.places.extend(components.iter().map(|i| j * problem.n + i)));
            self.groups.push(Group::new(model, components, self.widths));
            self.widths = Widths { vector: vector + size, block: block + size * size, factor: factor + triangle(size) };
        }
        true
    }

    pub fn largest(&self) -> usize {
        self.groups.iter().map(Group::size).max().unwrap_or(0)
    }
}

impl Group {
    fn new(model: &Linearized<'_>, components: Vec<usize>, offsets: Widths) -> Self {
        let (n, size) = (model.problem().n, components.len());
        let (mut correlated, mut driven) = ([0; LARGEST_GROUP], [0; LARGEST_GROUP]);
        let (mut transition_entries, mut precision_entries) = (Vec::new(), Vec::new());
        for (a, &i) in components.iter().enumerate().take(LARGEST_GROUP) {
            for (b, &j) in components.iter().enumerate().take(LARGEST_GROUP) {
                if model.can_drive(j, i) {
                    driven[b] |= 1 << a;
                    transition_entries.push((a * size + b, i * n + j));
                }
                if model.can_correlate(i, j) {
                    correlated[a] |= 1 << b;
                    precision_entries.push((a * size + b, i * n + j));
                }
            }
        }
        let below = (0..=n).map(|i| components.partition_point(|&own| own < i)).collect();
        Self { components, below, correlated, driven, transition_entries, precision_entries, offsets }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.components.len()
    }
}
