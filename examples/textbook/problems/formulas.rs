//! Models as users write them: formulas in natural units, with a sensor at the origin, logarithms and ratios.
//!
//! Nearly all are undefined or singular at the state zero, and none gets a prior or a guess.

use retrodict::Result;
use retrodict::formula::Term;
use retrodict::prelude::*;

use super::parts::{Log, evenly};

/// A differential equation, and the sensors that watch it at every step.
pub struct Written<const N: usize> {
    /// Each state's name, rate and noise density.
    motion: [(&'static str, &'static str, f64); N],
    /// The mean and the standard deviations that the true first state is drawn with.
    first: ([f64; N], [f64; N]),
    /// Each formula with its standard deviation. One that begins with `atan2` is an angle.
    sensors: &'static [(&'static str, f64)],
    steps: u32,
    interval: f64,
}

impl<const N: usize> Written<N> {
    pub fn simulate(&self, simulator: &mut Simulator) -> Result<Log> {
        let mut formulas = Formulas::with_states(self.motion.map(|(name, ..)| name));
        let mut parse = |text: &str| formulas.parse(text).expect("a valid formula");
        let rates = self.motion.map(|(_, rate, _)| parse(rate));
        let values: Vec<Term> = self.sensors.iter().map(|(text, _)| parse(text)).collect();
        let motion = formulas.continuous(&rates, Covariance::variances(self.motion.map(|(.., density)| density)));
        let angles = (0..values.len()).filter(|&i| self.sensors[i].0.starts_with("atan2"));
        let stds: Vec<f64> = self.sensors.iter().map(|&(_, std)| std).collect();
        let log = Log::draw(simulator, motion, self.first, evenly(self.steps, self.interval))?;
        log.seen_by(simulator, formulas.sensor(&values).with_angles(angles), stds)
    }
}

const fn plane(density: f64) -> [(&'static str, &'static str, f64); 4] {
    [("x", "vx", 0.0), ("y", "vy", 0.0), ("vx", "0", density), ("vy", "0", density)]
}

const fn space(density: f64) -> [(&'static str, &'static str, f64); 6] {
    let [x, y, vx, vy] = plane(density);
    [x, y, ("z", "vz", 0.0), vx, vy, ("vz", "0", density)]
}

pub const TURN_BY_RADAR: Written<5> = Written {
    motion: [
        ("x", "vx", 0.0),
        ("y", "vy", 0.0),
        ("vx", "omega * vy", 0.02),
        ("vy", "-omega * vx", 0.02),
        ("omega", "0", 2e-5),
    ],
    first: ([-400.0, 300.0, 8.0, 3.0, 0.0], [100.0, 100.0, 2.0, 2.0, 0.01]),
    sensors: &[("hypot(x, y)", 20.0), ("atan2(y, x)", 0.06)],
    steps: 100,
    interval: 1.0,
};

pub const DOPPLER_RADAR: Written<4> = Written {
    motion: plane(1.0),
    first: ([0.0; 4], [2e4, 2e4, 100.0, 100.0]),
    sensors: &[("hypot(x, y)", 30.0), ("atan2(y, x)", 0.01), ("(x * vx + y * vy) / hypot(x, y)", 1.0)],
    steps: 100,
    interval: 1.0,
};

pub const TWO_BEARINGS: Written<4> = Written {
    motion: plane(0.01),
    first: ([200.0, 900.0, 0.0, 0.0], [500.0, 150.0, 2.0, 2.0]),
    sensors: &[("atan2(y, x)", 0.02), ("atan2(y, x - 600)", 0.02)],
    steps: 100,
    interval: 1.0,
};

pub const SIGNAL_STRENGTH: Written<2> = Written {
    motion: [("x", "0", 0.04), ("y", "0", 0.04)],
    first: ([9.0, 7.0], [4.0, 4.0]),
    sensors: &[
        ("-40 - 20 * log10(hypot(x, y))", 2.0),
        ("-40 - 20 * log10(hypot(x - 20, y))", 2.0),
        ("-40 - 20 * log10(hypot(x - 10, y - 18))", 2.0),
    ],
    steps: 100,
    interval: 1.0,
};

/// A pinhole camera that also sees the apparent size.
pub const CAMERA: Written<6> = Written {
    motion: space(0.01),
    first: ([0.0, 0.0, 30.0, 0.0, 0.0, 0.0], [5.0, 5.0, 5.0, 0.5, 0.5, 0.5]),
    sensors: &[("800 * x / z", 1.0), ("800 * y / z", 1.0), ("400 / z", 0.5)],
    steps: 100,
    interval: 0.1,
};

pub const THEODOLITE: Written<6> = Written {
    motion: space(0.1),
    first: ([0.0, 0.0, 900.0, 0.0, 0.0, 0.0], [3e3, 3e3, 200.0, 20.0, 20.0, 1.0]),
    sensors: &[("sqrt(x^2 + y^2 + z^2)", 5.0), ("atan2(y, x)", 0.005), ("asin(z / sqrt(x^2 + y^2 + z^2))", 0.005)],
    steps: 100,
    interval: 1.0,
};

/// In kilometres and seconds, about the Earth's centre.
pub const SATELLITE: Written<4> = Written {
    motion: [
        ("x", "vx", 0.0),
        ("y", "vy", 0.0),
        ("vx", "-398600 * x / hypot(x, y)^3", 1e-9),
        ("vy", "-398600 * y / hypot(x, y)^3", 1e-9),
    ],
    first: ([-5000.0, 6000.0, -5.5, -4.6], [200.0, 200.0, 0.1, 0.1]),
    sensors: &[("hypot(x, y)", 1.0), ("atan2(y, x)", 0.002)],
    steps: 100,
    interval: 60.0,
};

/// A cooling body, in kelvins, and the resistance of a thermistor on it.
pub const THERMISTOR: Written<2> = Written {
    motion: [("body", "(room - body) / 30", 0.01), ("room", "0", 0.001)],
    first: ([350.0, 290.0], [15.0, 5.0]),
    sensors: &[("10000 * exp(3950 * (1 / body - 1 / 298.15))", 50.0)],
    steps: 100,
    interval: 1.0,
};

/// In moles a litre, and measured as pH.
pub const ACIDITY: Written<1> = Written {
    motion: [("ions", "(2e-6 - ions) / 40", 1e-16)],
    first: ([1e-5], [2e-6]),
    sensors: &[("-log10(ions)", 0.03)],
    steps: 100,
    interval: 1.0,
};

/// Logistic growth at an unknown rate towards an unknown capacity.
pub const CULTURE: Written<3> = Written {
    motion: [("cells", "rate * cells * (1 - cells / capacity)", 1.0), ("rate", "0", 0.0), ("capacity", "0", 0.0)],
    first: ([200.0, 0.4, 2e4], [40.0, 0.05, 3e3]),
    sensors: &[("log(cells)", 0.1)],
    steps: 60,
    interval: 0.5,
};

pub const PREDATORS: Written<2> = Written {
    motion: [("hares", "hares * (0.55 - 0.028 * lynxes)", 0.05), ("lynxes", "lynxes * (0.026 * hares - 0.84)", 0.05)],
    first: ([35.0, 12.0], [5.0, 2.0]),
    sensors: &[("log(hares)", 0.2), ("lynxes / (hares + lynxes)", 0.05)],
    steps: 100,
    interval: 0.25,
};

/// Torricelli's law, with only the lower tank's outflow measured.
pub const TWO_TANKS: Written<2> = Written {
    motion: [("upper", "0.3 - 0.2 * sqrt(upper)", 1e-4), ("lower", "0.2 * sqrt(upper) - 0.15 * sqrt(lower)", 1e-4)],
    first: ([6.0, 2.0], [1.0, 0.4]),
    sensors: &[("0.15 * sqrt(lower)", 0.003)],
    steps: 100,
    interval: 0.5,
};

/// Michaelis–Menten kinetics, of which the substrate's logarithm and the product's ratio to it are measured.
pub const ENZYME: Written<3> = Written {
    motion: [
        ("substrate", "-speed * substrate / (20 + substrate)", 0.01),
        ("product", "speed * substrate / (20 + substrate)", 0.01),
        ("speed", "0", 1e-5),
    ],
    first: ([150.0, 20.0, 2.0], [15.0, 4.0, 0.2]),
    sensors: &[("log(substrate)", 0.03), ("product / substrate", 0.02)],
    steps: 80,
    interval: 0.5,
};

/// A lamp three metres above four photodiodes.
pub const LAMP: Written<4> = Written {
    motion: plane(1e-3),
    first: ([2.5, 2.5, 0.0, 0.0], [1.5, 1.5, 0.1, 0.1]),
    sensors: &[
        ("900 / (x^2 + y^2 + 9)", 1.0),
        ("900 / ((x - 5)^2 + y^2 + 9)", 1.0),
        ("900 / (x^2 + (y - 5)^2 + 9)", 1.0),
        ("900 / ((x - 5)^2 + (y - 5)^2 + 9)", 1.0),
    ],
    steps: 100,
    interval: 0.2,
};

/// A capacitor that discharges through a megohm. Its size, in farads, is far from any that the data suggest.
pub const CAPACITOR: Written<2> = Written {
    motion: [("volts", "-volts / (1e6 * farads)", 1e-3), ("farads", "0", 0.0)],
    first: ([5.0, 2e-9], [0.5, 3e-10]),
    sensors: &[("volts", 0.02)],
    steps: 50,
    interval: 1e-4,
};
