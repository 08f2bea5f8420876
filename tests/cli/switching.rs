//! A motion that switches, in a model file.

use crate::support::*;

const MODEL: &str = "\
[motion]
model = 'switching'
stay = 0.97

[[motion.regime]]
model = 'constant-velocity'
noise = 0.001
fixed = true

[[motion.regime]]
model = 'formula'
states = ['x', 'y', 'vx', 'vy']
rates = ['vx', 'vy', '-0.1 * vx', '-0.1 * vy']
noise = [0, 0, 9, 9]

[[sensor]]
model = 'position'
columns = ['x', 'y']
std = 0.3
";

#[test]
fn a_simulated_log_is_smoothed_with_its_regimes_and_their_levels_are_fitted() {
    let folder = Folder::with(MODEL, "");
    folder.run("simulate model.toml --steps 800 --seed 2 -o log.csv").success();
    let (truth, table) = (Table::parse(&folder.read("log.csv")), folder.smooth("").table());
    assert_eq!(table.header[9..], ["regime", "probability_0", "probability_1"]);
    let (regimes, shares) = (table.numbers("regime"), table.numbers("probability_1"));
    let is_right = |(k, pair): (usize, &[f64])| ((pair[1] - pair[0]).abs() > 0.12) == (regimes[k + 1] == 1.0);
    assert!(truth.numbers("vx_true").windows(2).enumerate().filter(|&own| is_right(own)).count() > 720);
    assert!(root_mean_square(regimes.iter().zip(&shares).map(|(regime, share)| regime - share)) < 0.15);

    folder.write("model.toml", MODEL.replace("9, 9]", "2, 2]"));
    folder.smooth("--fit-noise --report report.json").assert_says(&["[[motion.regime]]\n  noise = 0.001  # fixed"]);
    let fitted = folder.json("report.json")["fitted_noise"]["motion"]["regime"][1]["noise"][2].as_f64().unwrap();
    assert!((7.0..11.5).contains(&fitted), "{fitted}");
}

#[test]
fn regimes_that_do_not_go_together_are_refused() {
    for (from, to, words) in [
        ("'constant-velocity'", "'random-walk'", "the states of the first regime"),
        ("'vx', 'vy', '-0.1", "'vx + wind', 'vy', '-0.1", "the same columns"),
        ("stay = 0.97", "stay = 2", "a probability"),
        ("stay = 0.97", "transitions = [[0.5, 0.5], [0.5, 0.4]]", "add up to one"),
        ("stay = 0.97", "noise = 1", "unknown key `noise`"),
    ] {
        smooth(MODEL.replace(from, to), LOG).assert_refused(&[words]);
    }
}
