//! Which entries of a Jacobian can be other than zero.

/// Users cannot name this type, so the trait methods that return it are not theirs to override.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pattern {
    columns: usize,
    entries: Vec<bool>,
}

impl Pattern {
    pub(crate) fn empty(rows: usize, columns: usize) -> Self {
        Self { columns, entries: vec![false; rows * columns] }
    }

    pub(crate) fn full(rows: usize, columns: usize) -> Self {
        Self { columns, entries: vec![true; rows * columns] }
    }

    pub(crate) fn insert(&mut self, row: usize, column: usize) {
        self.entries[row * self.columns + column] = true;
    }

    /// Adds the entries of `block`, whose first is at this row and column.
    pub(crate) fn place(&mut self, block: &Self, [row, column]: [usize; 2]) {
        for at in (0..block.entries.len()).filter(|&at| block.entries[at]) {
            self.insert(row + at / block.columns, column + at % block.columns);
        }
    }

    /// Adds the entries of `matrix`, by rows, that are not zero. Returns whether any is new.
    pub(crate) fn cover(&mut self, matrix: &[f64]) -> bool {
        let is_new =
            self.entries.iter().zip(matrix).fold(false, |new, (known, entry)| new | (!known & (*entry != 0.0)));
        if is_new {
            self.entries.iter_mut().zip(matrix).for_each(|(known, entry)| *known |= *entry != 0.0);
        }
        is_new
    }

    pub(crate) fn contains(&self, row: usize, column: usize) -> bool {
        self.entries[row * self.columns + column]
    }

    pub(crate) fn columns_in(&self, row: usize) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.columns).filter(move |&column| self.contains(row, column))
    }

    /// How many leading columns hold all the entries of `row`.
    pub(crate) fn width(&self, row: usize) -> usize {
        self.columns_in(row).next_back().map_or(0, |last| last + 1)
    }
}
