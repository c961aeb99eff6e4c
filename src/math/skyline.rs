//! A direct solver for symmetric, positive definite systems: Cholesky factorisation in skyline storage (Jennings 1966).
//!
//! Each row is stored only from its first non-zero entry to the diagonal, and the factor fits in the same storage. The
//! contact solver for solids uses it for the contacts that sequential impulses cannot resolve.

/// The lower triangle of a symmetric matrix, in skyline storage.
#[derive(Default)]
pub(crate) struct Skyline {
    /// For each row, its first stored column and the index of that entry in `entries`.
    rows: Vec<(usize, usize)>,
    /// The stored entries, row after row.
    entries: Vec<f64>,
}

impl Skyline {
    /// Sets the profile from each row's first column, and returns the number of entries that it needs. The entries are
    /// not allocated until `set_identity` is called.
    pub fn set_profile(&mut self, first_columns: impl Iterator<Item = usize>) -> usize {
        self.rows.clear();
        let mut count = 0;
        for (row, first) in first_columns.enumerate() {
            self.rows.push((first, count));
            count += row + 1 - first;
        }
        count
    }

    /// Allocates the entries of the current profile, and sets the matrix to the identity.
    pub fn set_identity(&mut self) {
        self.entries.clear();
        for (row, &(first, _)) in self.rows.iter().enumerate() {
            self.entries.extend((first..=row).map(|column| f64::from(column == row)));
        }
    }

    /// Adds to one entry. `column` must lie between the row's first column and its diagonal.
    #[inline]
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        let (first, start) = self.rows[row];
        self.entries[start + column - first] += value;
    }

    /// Replaces the right-hand side in `values` with the solution, and the matrix with its Cholesky factor. The matrix
    /// must be positive definite.
    pub fn solve(&mut self, values: &mut [f64]) {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        for (row, &(first, start)) in self.rows.iter().enumerate() {
            let (above, own) = self.entries.split_at_mut(start);
            for column in first..row {
                let (other_first, other_start) = self.rows[column];
                let (other, shared) = (&above[other_start..][..=column - other_first], first.max(other_first));
                let known = dot(&own[shared - first..column - first], &other[shared - other_first..]);
                own[column - first] = (own[column - first] - known) / other[column - other_first];
            }
            let (left, diagonal) = own.split_at_mut(row - first);
            diagonal[0] = (diagonal[0] - dot(left, left)).sqrt();
            values[row] = (values[row] - dot(left, &values[first..])) / diagonal[0];
        }
        for (row, &(first, start)) in self.rows.iter().enumerate().rev() {
            let own = &self.entries[start..][..=row - first];
            values[row] /= own[row - first];
            let value = values[row];
            values[first..row].iter_mut().zip(own).for_each(|(other, entry)| *other -= entry * value);
        }
    }
}
