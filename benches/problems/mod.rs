//! Seeded problems, shared by the Criterion benchmarks and the comparison with peers.

pub mod formulas;
pub mod iterations;
pub mod kinked;
pub mod linear;
pub mod turn;
