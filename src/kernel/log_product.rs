//! A sum of logarithms that takes a logarithm only when the running product nears overflow.

#[derive(Clone, Copy, Debug)]
pub(crate) struct LogProduct {
    product: f64,
    logarithm: f64,
}

impl Default for LogProduct {
    fn default() -> Self {
        Self { product: 1.0, logarithm: 0.0 }
    }
}

impl LogProduct {
    #[inline(always)]
    pub fn times(&mut self, factor: f64) {
        let product = self.product * factor;
        if product > 1e-290 && product < 1e290 {
            self.product = product;
        } else {
            self.logarithm += log_of_product(self.product, factor);
            self.product = 1.0;
        }
    }

    /// Multiplies by all of `factors`, with one test of range where that is safe.
    #[inline(always)]
    pub fn times_all(&mut self, factors: &[f64]) {
        let product: f64 = factors.iter().product();
        if product > 1e-150 && product < 1e150 {
            self.times(product);
        } else {
            for &factor in factors {
                self.logarithm += log_of_product(1.0, factor);
            }
        }
    }

    pub fn ln(self) -> f64 {
        if self.product == 1.0 { self.logarithm } else { self.logarithm + self.product.ln() }
    }
}

#[cold]
#[inline(never)]
fn log_of_product(a: f64, b: f64) -> f64 {
    a.ln() + b.ln()
}
