//! A sparse, symmetric, positive definite matrix of 3 × 3 blocks, solved by conjugate gradients with a block Jacobi
//! preconditioner. The stress analysis of brittle props uses it.

use bevy::math::{Mat3A, Vec3A};

/// A square matrix with one row of 3 × 3 blocks for each node. Both triangles are stored.
pub(crate) struct BlockSparseMatrix {
    /// The column indices and blocks of each row, with the diagonal block first.
    rows: Vec<Vec<(u32, Mat3A)>>,
}

impl BlockSparseMatrix {
    /// A diagonal matrix, each of whose blocks is the identity times one of the `values`.
    pub fn diagonal(values: impl Iterator<Item = f32>) -> Self {
        let row = |(value, node): (f32, u32)| {
            let mut row = Vec::with_capacity(16);
            row.push((node, Mat3A::IDENTITY * value));
            row
        };
        Self { rows: values.zip(0..).map(row).collect() }
    }

    /// Adds to one block, and creates it if it is missing. The caller must add the transposed block too.
    #[inline]
    pub fn add(&mut self, row: u32, column: u32, block: Mat3A) {
        let row = &mut self.rows[row as usize];
        match row.iter_mut().find(|entry| entry.0 == column) {
            Some(entry) => entry.1 += block,
            None => row.push((column, block)),
        }
    }

    /// Writes the matrix times `vector` to `product`.
    fn apply(&self, vector: &[Vec3A], product: &mut [Vec3A]) {
        for (product, row) in product.iter_mut().zip(&self.rows) {
            *product = row.iter().map(|&(column, block)| block * vector[column as usize]).sum();
        }
    }

    /// Runs conjugate gradients from the initial guess in `solution`.
    ///
    /// It stops when the residual has fallen to `tolerance` times the right-hand side, both measured in the
    /// preconditioner's norm, when the residual is not finite, or after `max_iterations`.
    pub fn solve(&self, rhs: &[Vec3A], solution: &mut [Vec3A], tolerance: f32, max_iterations: u32) {
        let inverses: Vec<Mat3A> = self.rows.iter().map(|row| row[0].1.inverse()).collect();
        let norm_squared =
            |vector: &[Vec3A]| vector.iter().zip(&inverses).map(|(&it, inverse)| it.dot(*inverse * it)).sum::<f32>();
        let (mut product, mut direction) = (vec![Vec3A::ZERO; rhs.len()], vec![Vec3A::ZERO; rhs.len()]);
        self.apply(solution, &mut product);
        let mut residual: Vec<Vec3A> = rhs.iter().zip(&product).map(|(rhs, product)| rhs - product).collect();
        let (threshold, mut previous_error) = (tolerance * tolerance * norm_squared(rhs), f32::INFINITY);
        for _ in 0..max_iterations {
            let error = norm_squared(&residual);
            if error <= threshold || !error.is_finite() {
                return;
            }
            for ((direction, &residual), inverse) in direction.iter_mut().zip(&residual).zip(&inverses) {
                *direction = *inverse * residual + *direction * (error / previous_error);
            }
            self.apply(&direction, &mut product);
            let step =
                error / direction.iter().zip(&product).map(|(direction, &product)| direction.dot(product)).sum::<f32>();
            solution.iter_mut().zip(&direction).for_each(|(solution, direction)| *solution += direction * step);
            residual.iter_mut().zip(&product).for_each(|(residual, product)| *residual -= product * step);
            previous_error = error;
        }
    }
}
