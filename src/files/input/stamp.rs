//! Time stamps, as whole nanoseconds so that no digit of a Unix time is lost.

pub type Nanoseconds = i128;
pub const SECOND: Nanoseconds = 1_000_000_000;
pub const DAY: Nanoseconds = 86_400 * SECOND;

/// Far beyond any clock, and small enough that differences cannot overflow.
const LARGEST: Nanoseconds = 10_i128.pow(30);
/// As Unix time these are the years 1973 and 5138.
pub const LIKELY_UNIX_TIMES: std::ops::Range<Nanoseconds> = 100_000_000 * SECOND..100_000_000_000 * SECOND;

/// How a stamp is written, which decides what it can be compared with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    TimeOfDay,
    LocalDate,
    ZonedDate,
}

impl Kind {
    /// Whether `time` of this kind counts from 1970.
    pub fn is_absolute(self, time: Nanoseconds) -> bool {
        matches!(self, Self::LocalDate | Self::ZonedDate) || (self == Self::Number && LIKELY_UNIX_TIMES.contains(&time))
    }
}

/// What a number in a time column counts: 10 to the `power` nanoseconds, times a fraction, from an epoch.
#[derive(Clone, Copy, PartialEq)]
pub struct Unit {
    power: u32,
    fraction: [Nanoseconds; 2],
    epoch: Option<Nanoseconds>,
}

pub const UNITS: [(&str, Unit); 9] = [
    ("s", Unit::SECOND),
    ("ms", Unit::decimal(6)),
    ("us", Unit::decimal(3)),
    ("ns", Unit::decimal(0)),
    ("min", Unit::seconds(60, None)),
    ("h", Unit::seconds(3600, None)),
    ("d", Unit::seconds(86_400, None)),
    ("spreadsheet", Unit::seconds(86_400, Some(-25_569 * DAY))),
    ("gps-week", Unit::GPS_WEEK),
];

impl Unit {
    pub const SECOND: Self = Self::decimal(9);
    pub const GPS_WEEK: Self = Self::seconds(604_800, Some(3657 * DAY));

    const fn decimal(power: u32) -> Self {
        Self { power, fraction: [1, 1], epoch: None }
    }

    const fn seconds(count: Nanoseconds, epoch: Option<Nanoseconds>) -> Self {
        Self { power: 15, fraction: [count, 1_000_000], epoch }
    }

    pub fn named(name: &str) -> Option<Self> {
        UNITS.iter().find(|unit| unit.0 == name).map(|unit| unit.1)
    }

    pub fn frame(rate: f64) -> Self {
        Self { power: 9, fraction: [SECOND, ((rate * 1e9).round() as Nanoseconds).max(1)], epoch: None }
    }

    pub fn read(self, text: &str) -> Option<(Kind, Nanoseconds)> {
        let mut time = decimal_nanoseconds(text, self.power)?;
        if self.fraction != [1, 1] {
            time = time.checked_mul(self.fraction[0])? / self.fraction[1];
        }
        let kind = if self.epoch.is_some() { Kind::LocalDate } else { Kind::Number };
        (time.abs() <= LARGEST).then(|| (kind, time + self.epoch.unwrap_or(0)))
    }

    /// A time from zero on, in this unit.
    pub fn write(self, time: Nanoseconds) -> String {
        let (count, one) = (time * self.fraction[1] / self.fraction[0], 10_i128.pow(self.power));
        let digits = format!("{}.{:0places$}", count / one, count % one, places = self.power as usize);
        digits.trim_end_matches('0').trim_end_matches('.').to_owned()
    }
}

/// A decimal number times 10 to the `power`, rounded to a whole number.
pub fn decimal_nanoseconds(text: &str, power: u32) -> Option<Nanoseconds> {
    let (digits, exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, exponent.parse::<i16>().ok()?),
        None => (text, 0),
    };
    let unsigned = digits.strip_prefix(['-', '+']).unwrap_or(digits);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    // How many digits are still to come before the point.
    let mut places = whole.len() as i64 + i64::from(exponent) + i64::from(power);
    let mut value: Nanoseconds = 0;
    for byte in whole.bytes().chain(fraction.bytes()) {
        let digit = Nanoseconds::from(char::from(byte).to_digit(10)?);
        match places {
            1.. if value > LARGEST => return None,
            1.. => value = 10 * value + digit,
            0 if digit >= 5 => value += 1,
            _ => {}
        }
        places -= 1;
    }
    let value = value.checked_mul(10_i128.checked_pow(places.max(0) as u32)?).filter(|&value| value <= LARGEST)?;
    Some(if digits.starts_with('-') { -value } else { value })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_exact() {
        for (text, expected) in [
            ("1700000000.000001", 1_700_000_000_000_001_000),
            ("1.700000000000001e+09", 1_700_000_000_000_001_000),
            ("0.30000000000000004", 300_000_000),
            ("0.29999999999999993", 300_000_000),
            ("-.5", -500_000_000),
            ("+2.", 2 * SECOND),
            ("5E-10", 1),
            ("1e-400", 0),
        ] {
            assert_eq!(decimal_nanoseconds(text, 9), Some(expected), "{text}");
        }
        for text in ["", ".", "-", "1e", "e1", "1.2.3", "1e300", "inf", "--1", "0x10", &"9".repeat(50)] {
            assert_eq!(decimal_nanoseconds(text, 9), None, "{text}");
        }
    }
}
