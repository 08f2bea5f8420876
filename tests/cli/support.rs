//! Runs the binary in a folder of its own, and reads what it writes.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

/// Constant velocity in a plane, with its position measured.
pub const PLANE: &str = "\
[motion]
model = 'constant-velocity'
noise = 0.5

[[sensor]]
model = 'position'
columns = ['x', 'y']
std = 2
";

pub const LOG: &str = "t,x,y\n0,1000.5,-2.25\n1.5,1003.125,-1\n2,1004.75,\n4,1008,3.5\n";

/// The same on the Earth, with columns called `time`, `lat` and `lon`.
pub const GPS: &str = "[data]\ntime = 'time'\n[motion]\nmodel = 'constant-velocity'\nnoise = 1
[[sensor]]\nmodel = 'lat-lon'\ncolumns = ['lat', 'lon']\nstd = 5\n";

/// The metres in a ten-thousandth of a degree of latitude at 47° north.
pub const STRIDE: f64 = 11.117;

/// Six rows, given each one's number and a latitude that grows by [`STRIDE`].
pub fn northwards(row: impl Fn(u32, f64) -> String) -> String {
    (0..6).map(|k| row(k, f64::from(470_001 + k) / 1e4) + "\n").collect()
}

pub fn with_data(settings: &str) -> String {
    format!("[data]\n{settings}\n{PLANE}")
}

pub struct Folder(TempDir);

pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// A folder with `model.toml` and `log.csv`.
    pub fn with(model: impl AsRef<[u8]>, log: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write("model.toml", model);
        folder.write("log.csv", log);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    pub fn file_count(&self) -> usize {
        fs::read_dir(self.0.path()).unwrap().count()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_retrodict"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace()).stdin(Stdio::null());
        command
    }

    pub fn run(&self, arguments: &str) -> Run {
        let output = self.command(arguments).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { status: output.status.code().unwrap(), stdout, stderr }
    }

    pub fn smooth(&self, options: &str) -> Run {
        self.run(&format!("smooth model.toml log.csv {options}"))
    }
}

pub fn smooth(model: impl AsRef<[u8]>, log: impl AsRef<[u8]>) -> Run {
    Folder::with(model, log).smooth("")
}

impl Run {
    #[track_caller]
    pub fn success(&self) -> &str {
        assert_eq!(self.status, 0, "{}", self.stderr);
        &self.stdout
    }

    #[track_caller]
    pub fn table(&self) -> Table {
        Table::parse(self.success())
    }

    #[track_caller]
    pub fn assert_says(&self, parts: &[&str]) {
        for part in parts {
            assert!(self.stderr.contains(part), "{part:?} is not in {:?}", self.stderr);
        }
    }

    #[track_caller]
    pub fn assert_refused(&self, parts: &[&str]) {
        assert_eq!((self.status, self.stdout.as_str()), (2, ""), "{}", self.stderr);
        self.assert_says(parts);
    }
}

pub struct Table {
    pub header: Vec<String>,
    pub rows: Vec<csv::StringRecord>,
}

impl Table {
    pub fn parse(text: &str) -> Self {
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let header = reader.headers().unwrap().iter().map(str::to_owned).collect();
        Self { header, rows: reader.records().map(Result::unwrap).collect() }
    }

    #[track_caller]
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let column = self.header.iter().position(|own| own == name).unwrap_or_else(|| panic!("no column {name}"));
        self.rows.iter().map(|row| &row[column]).collect()
    }

    /// An empty cell is NaN.
    #[track_caller]
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        self.texts(name).iter().map(|cell| if cell.is_empty() { f64::NAN } else { cell.parse().unwrap() }).collect()
    }

    /// In the plane, for each row.
    pub fn speeds(&self) -> impl ExactSizeIterator<Item = f64> {
        self.numbers("vx").into_iter().zip(self.numbers("vy")).map(|(vx, vy)| vx.hypot(vy))
    }
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= tolerance, "entry {index} is {found}, not {expected}");
    }
}

pub fn root_mean_square(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
