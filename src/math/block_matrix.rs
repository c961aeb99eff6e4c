//! A sparse, symmetric, positive definite matrix of 3 × 3 blocks, and conjugate gradients on it.

use bevy::math::{Mat3A, Vec3A};

pub(crate) struct BlockSparseMatrix {
    /// Each row's columns and their blocks, with the diagonal first.
    rows: Vec<Vec<(u32, Mat3A)>>,
}

impl BlockSparseMatrix {
    pub fn diagonal(values: impl Iterator<Item = f32>) -> Self {
        let row = |(value, node): (f32, u32)| {
            let mut row = Vec::with_capacity(16);
            row.push((node, Mat3A::IDENTITY * value));
            row
        };
        Self { rows: values.zip(0..).map(row).collect() }
    }

    #[inline]
    pub fn add(&mut self, row: u32, column: u32, block: Mat3A) {
        let row = &mut self.rows[row as usize];
        match row.iter_mut().find(|entry| entry.0 == column) {
            Some(entry) => entry.1 += block,
            None => row.push((column, block)),
        }
    }

    fn apply(&self, vector: &[Vec3A], product: &mut [Vec3A]) {
        for (product, row) in product.iter_mut().zip(&self.rows) {
            *product = row.iter().map(|&(column, block)| block * vector[column as usize]).sum();
        }
    }

    /// Improves a `solution` until its residual is this share of the right-hand side, or for `most` iterations.
    pub fn solve(&self, right: &[Vec3A], solution: &mut [Vec3A], share: f32, most: u32) {
        let inverses: Vec<Mat3A> = self.rows.iter().map(|row| row[0].1.inverse()).collect();
        let size =
            |vector: &[Vec3A]| vector.iter().zip(&inverses).map(|(&it, inverse)| it.dot(*inverse * it)).sum::<f32>();
        let (mut product, mut way) = (vec![Vec3A::ZERO; right.len()], vec![Vec3A::ZERO; right.len()]);
        self.apply(solution, &mut product);
        let mut residual: Vec<Vec3A> = right.iter().zip(&product).map(|(right, product)| right - product).collect();
        let (goal, mut last) = (share * share * size(right), f32::INFINITY);
        for _ in 0..most {
            let now = size(&residual);
            if now <= goal || !now.is_finite() {
                return;
            }
            for ((way, &residual), inverse) in way.iter_mut().zip(&residual).zip(&inverses) {
                *way = *inverse * residual + *way * (now / last);
            }
            self.apply(&way, &mut product);
            let step = now / way.iter().zip(&product).map(|(way, &product)| way.dot(product)).sum::<f32>();
            solution.iter_mut().zip(&way).for_each(|(solution, way)| *solution += way * step);
            residual.iter_mut().zip(&product).for_each(|(residual, product)| *residual -= product * step);
            last = now;
        }
    }
}
