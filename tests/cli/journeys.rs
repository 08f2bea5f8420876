//! Generated logs of objects that rest and travel, from receivers with the faults of real ones, without a model file.

use std::f64::consts::TAU;
use std::ops::Range;

use geographiclib_rs::{DirectGeodesic, Geodesic, InverseGeodesic};
use retrodict::Simulator;
use retrodict::files::{Column, Job, Log};
use retrodict::nalgebra::Vector2;
use serde_json::Value;

use crate::support::*;

type Point = Vector2<f64>;

const SEEDS: Range<u64> = 0..20;
const INTERVALS: [f64; 5] = [1.0, 10.0, 60.0, 900.0, 7200.0];
const FIXES: usize = 160;
/// That of each fix on each axis, in metres.
const STD: f64 = 5.0;

struct Trip {
    simulator: Simulator,
    interval: f64,
    speed: f64,
    times: Vec<f64>,
    truth: Vec<Point>,
    fixes: Vec<Point>,
    columns: Vec<(&'static str, Vec<f64>)>,
}

struct Found {
    columns: Vec<(String, Column)>,
    errors: Vec<Point>,
    totals: Value,
    summary: String,
}

fn place(point: &Point) -> (f64, f64) {
    Geodesic::wgs84().direct(48.0, 11.0, point.x.atan2(point.y).to_degrees(), point.norm())
}

impl Trip {
    /// An object that goes on with slow turns, except during `rests`. Sparse logs are of slower ones.
    fn new(seed: u64, interval: f64, steps: usize, rests: &[Range<usize>]) -> Self {
        let (mut simulator, speed) = (Simulator::new(seed), (3000.0 / interval).min(15.0));
        let (mut heading, mut truth) = (TAU * simulator.normal(), vec![Point::zeros()]);
        for k in 1..steps {
            heading += 0.03 * simulator.normal();
            let way = speed
                * interval
                * (1.0 + 0.1 * (k as f64 / 15.0).sin())
                * f64::from(!rests.iter().any(|rest| rest.contains(&k)));
            truth.push(truth[k - 1] + Point::new(heading.cos(), heading.sin()) * way);
        }
        let times = (0..steps).map(|k| k as f64 * interval).collect();
        Self { simulator, interval, speed, times, fixes: Vec::new(), truth, columns: Vec::new() }.measured(STD)
    }

    fn noise(&mut self, std: f64) -> Point {
        Point::new(self.simulator.normal(), self.simulator.normal()) * std
    }

    fn measured(mut self, std: f64) -> Self {
        self.fixes = self.truth.clone().iter().map(|point| point + self.noise(std)).collect();
        self
    }

    /// With an error of which the `share` in variance drifts with this `time_constant`, and whose size is logged.
    fn drifting(mut self, share: f64, time_constant: f64) -> Self {
        let (left, mut drift) = ((-self.interval / time_constant).exp(), self.noise(1.0));
        let accuracies = Vec::from_iter((0..self.times.len()).map(|k| 3.0 + (k as f64 / 200.0).sin()));
        for (k, accuracy) in accuracies.iter().enumerate() {
            drift = drift * left + self.noise((1.0 - left * left).sqrt());
            self.fixes[k] = self.truth[k] + (drift * share.sqrt() + self.noise((1.0 - share).sqrt())) * *accuracy;
        }
        self.columns.push(("accuracy", accuracies));
        self
    }

    fn length(&self) -> f64 {
        let way =
            |pair: &[(f64, f64)]| -> f64 { Geodesic::wgs84().inverse(pair[0].0, pair[0].1, pair[1].0, pair[1].1) };
        Vec::from_iter(self.truth.iter().map(place)).windows(2).map(way).sum()
    }

    fn smooth(&self) -> Found {
        let (lat, lon) = self.fixes.iter().map(place).unzip();
        let all = [("time", self.times.clone()), ("lat", lat), ("lon", lon)].into_iter().chain(self.columns.clone());
        let log = Log::Columns(all.map(|(name, own)| (name.to_owned(), Column::Numbers(own))).collect());
        let (columns, outcome) = Job::new([log]).read().unwrap().into_columns(false).unwrap();
        let mut report = Vec::new();
        outcome.write_report(&mut report).unwrap();
        let totals = serde_json::from_slice::<Value>(&report).unwrap()["tracks"][0]["totals"].take();
        let mut found = Found { columns, errors: Vec::new(), totals, summary: outcome.summary().join("\n") };
        let error = |((&lat, &lon), truth): ((&f64, &f64), &Point)| {
            let (true_lat, true_lon) = place(truth);
            let (way, azimuth, ..): (f64, f64, f64, f64) = Geodesic::wgs84().inverse(true_lat, true_lon, lat, lon);
            Point::new(azimuth.to_radians().sin(), azimuth.to_radians().cos()) * way
        };
        found.errors = found.column("lat").iter().zip(found.column("lon")).zip(&self.truth).map(error).collect();
        found
    }

    /// The track is right wherever `is_good`, goes at no speed far beyond the truth, and has the true length.
    #[track_caller]
    fn check(&self, is_good: impl Fn(usize) -> bool) -> Found {
        let (found, context) = (self.smooth(), format!("at {} s", self.interval));
        let worst = (0..self.times.len()).filter(|&k| is_good(k)).map(|k| found.errors[k].norm()).fold(0.0, f64::max);
        // Chance zigzags between sparse fixes can pass for noise of their size, which is 3% of a step.
        assert!(worst < (0.05 * self.speed * self.interval).max(50.0), "{context}: {worst} m off\n{}", found.summary);
        let top = self.truth.windows(2).map(|pair| (pair[1] - pair[0]).norm()).fold(0.0, f64::max) / self.interval;
        assert!(
            found.speeds().into_iter().chain([found.total("top_speed")]).all(|speed| speed < 2.0 * top),
            "{context}"
        );
        let error = found.total("distance") - self.length();
        let tolerance = (0.02 * self.length() + 12.0 * STD).max(2.0 * found.total("distance_std"));
        assert!(error.abs() < tolerance.min(0.25 * self.length()), "{context}: {error} m too long\n{}", found.summary);
        found
    }
}

impl Found {
    fn column(&self, name: &str) -> &[f64] {
        match self.columns.iter().find(|(own, _)| own == name) {
            Some((_, Column::Numbers(numbers))) => numbers,
            _ => panic!("no column {name}"),
        }
    }

    fn speeds(&self) -> Vec<f64> {
        self.column("vx").iter().zip(self.column("vy")).map(|(vx, vy)| vx.hypot(*vy)).collect()
    }

    fn total(&self, key: &str) -> f64 {
        self.totals[key].as_f64().unwrap()
    }

    fn rejected(&self) -> Vec<usize> {
        (0..self.errors.len()).filter(|&k| self.column("rejected")[k] == 1.0).collect()
    }
}

/// For each seed, at each interval.
fn each_trip(rests: &[Range<usize>]) -> impl Iterator<Item = Trip> {
    SEEDS.flat_map(move |seed| INTERVALS.map(|interval| Trip::new(seed, interval, FIXES, rests)))
}

#[test]
fn trips_from_a_nest_are_kept() {
    for mut trip in each_trip(std::slice::from_ref(&(0..FIXES))) {
        let (legs, jitter) = if trip.interval < 60.0 { (20, 0.03) } else { (5, 0.3) };
        for first in [20, 70, 120] {
            let turn = TAU * trip.simulator.normal();
            for leg in 1..legs {
                let angle =
                    turn + TAU * leg as f64 / legs as f64 + jitter * trip.simulator.normal() * 5.0 / legs as f64;
                let radius = 10.0 * trip.interval * legs as f64 / TAU;
                trip.truth[first + leg] = Point::new(angle.cos() - turn.cos(), angle.sin() - turn.sin()) * radius;
            }
        }
        let found = trip.measured(STD).check(|_| true);
        assert!(found.rejected().is_empty() && found.column("at_rest")[50..65] == [1.0; 15]);
    }
}

#[test]
fn one_errand_in_a_long_rest_is_kept_and_rest_adds_nothing() {
    for trip in each_trip(&[0..70, 90..FIXES]) {
        let found = trip.check(|_| true);
        let moving = found.total("moving_time") / trip.interval;
        assert!(
            (18.0..if trip.interval > 1.0 { 22.5 } else { 45.0 }).contains(&moving),
            "{moving} at {}",
            trip.interval
        );
    }
}

#[test]
fn a_far_cluster_of_equal_fixes_is_rejected() {
    for mut trip in each_trip(&[]) {
        let far = trip.truth[80] + Point::new(9e3, 6e3) * (trip.speed * trip.interval / 100.0).max(1.0);
        trip.fixes[80..92].fill(far);
        assert_eq!(trip.check(|k| !(80..92).contains(&k)).rejected(), Vec::from_iter(80..92));
    }
}

#[test]
fn a_far_cluster_of_different_fixes_is_rejected_if_it_is_out_of_reach_and_is_told_of_anyway() {
    for mut trip in each_trip(&[]) {
        let far = trip.truth[80] + Point::new(9e3, 6e3) * (trip.speed * trip.interval / 100.0).max(1.0);
        (80..92).for_each(|k| trip.fixes[k] = far + trip.noise(STD));
        let found = if trip.interval <= 60.0 { trip.check(|k| !(80..92).contains(&k)) } else { trip.smooth() };
        let place = format!("time = {}", trip.times[80]);
        assert!(found.summary.contains(&place) && found.summary.contains("the distance is"), "{}", found.summary);
    }
}

#[test]
fn the_track_goes_on_through_frozen_fixes_and_through_blank_rows() {
    for (mut trip, number) in each_trip(&[]).zip(0..) {
        let stuck = if number % 2 == 0 { trip.fixes[59] } else { Point::repeat(f64::NAN) };
        trip.fixes[60..100].fill(stuck);
        let found = trip.check(|k| !(60..100).contains(&k));
        let (x, y, speeds) = (found.column("x"), found.column("y"), found.speeds());
        for k in 62..98 {
            let shown = (x[k + 1] - x[k - 1]).hypot(y[k + 1] - y[k - 1]) / (2.0 * trip.interval);
            assert!((speeds[k] / shown - 1.0).abs() < 0.1 && (speeds[k] / trip.speed - 1.0).abs() < 0.3, "{number}");
        }
    }
}

#[test]
fn a_receiver_that_holds_its_position_at_a_stop_is_at_rest() {
    for mut trip in each_trip(std::slice::from_ref(&(60..100))) {
        let held = trip.fixes[59];
        trip.fixes[60..100].fill(held);
        assert_eq!(trip.check(|_| true).column("at_rest")[61..99], [1.0; 38]);
    }
}

#[test]
fn a_commuter_is_at_home_and_at_work_however_the_fixes_repeat() {
    for (seed, interval) in SEEDS.flat_map(|seed| [(seed, 600.0), (seed, 3600.0)]) {
        let (mut trip, work) =
            (Trip::new(seed, interval, FIXES, std::slice::from_ref(&(0..FIXES))), Point::new(6e3, 4e3));
        (0..FIXES).filter(|k| (9..17).contains(&(k % 24))).for_each(|k| trip.truth[k] = work);
        let mut trip = trip.measured(STD);
        for k in 1..FIXES {
            trip.fixes[k] = match seed % 3 {
                // A position from the Wi-Fi, a phone that holds its position, and coarse rounding.
                0 if trip.simulator.normal() < 0.8 => trip.truth[k] + Point::new(9.0, 4.0),
                1 if trip.truth[k] == trip.truth[k - 1] => trip.fixes[k - 1],
                2 => trip.fixes[k].map(|part| 10.0 * (part / 10.0).round()),
                _ => trip.fixes[k],
            };
        }
        let found = trip.check(|_| true);
        assert!(!found.summary.contains("the distance is"), "{seed}: {}", found.summary);
    }
}

#[test]
fn slow_work_in_a_small_place_is_no_rest() {
    for seed in SEEDS {
        let mut trip = Trip::new(seed, 1.0, 600, &[]);
        let lane = |k: usize| Point::new((0.7 * (k % 44) as f64 - 15.4).abs(), 0.02 * k as f64);
        trip.truth = (0..600).map(|k| if seed % 2 == 0 { lane(k) } else { Point::new(0.25 * k as f64, 0.0) }).collect();
        let trip = trip.measured(0.02);
        let found = trip.smooth();
        assert!(
            (found.total("distance") / trip.length() - 1.0).abs() < 0.02 && found.total("moving_time") > 590.0,
            "{seed}"
        );
    }
}

#[test]
fn a_cached_fix_at_the_start_counts_once() {
    for mut trip in each_trip(&[]) {
        trip.truth[0] = trip.truth[1] * -20.0;
        trip.times[0] -= 100.0 * trip.interval;
        trip.fixes[..2].fill(trip.truth[0]);
        assert!(trip.check(|k| k != 1).speeds().iter().all(|&speed| speed < 2.0 * trip.speed));
    }
}

#[test]
fn fixes_at_a_mast_are_rejected() {
    for mut trip in each_trip(std::slice::from_ref(&(25..135))) {
        let (mast, mut visits) = (trip.truth[30] + Point::new(1700.0, 1000.0), Vec::new());
        for first in (30..120).step_by(14) {
            let first = first + (3.0 * trip.simulator.normal()).abs() as usize % 8;
            visits.extend(first..first + 1 + first % 4);
        }
        visits.iter().for_each(|&k| trip.fixes[k] = mast);
        assert_eq!(trip.check(|k| !visits.contains(&k)).rejected(), visits);
    }
}

#[test]
fn a_mast_is_rejected_also_where_the_object_might_be_anywhere() {
    for mut trip in each_trip(&[0..100, 130..FIXES]) {
        // Within reach, at the first fix, as the object sets off, as it stops, and at the last fix.
        let mast = trip.truth[0] + trip.noise(1.0).normalize() * (3.0 * trip.speed * trip.interval).max(40.0 * STD);
        let visits = Vec::from_iter((0..100).step_by(6).chain([100, 101, 129, 130, 140, 150, FIXES - 1]));
        visits.iter().for_each(|&k| trip.fixes[k] = mast);
        let found = trip.check(|k| !(100..=130).contains(&k) || !visits.contains(&k));
        assert_eq!(found.rejected(), visits, "at {} s", trip.interval);
    }
}

#[test]
fn a_far_fix_at_either_end_is_rejected_or_told_of() {
    for (mut trip, k) in each_trip(&[0..70, 90..FIXES]).zip([0, FIXES - 1].into_iter().cycle()) {
        let offset = trip.noise(1.0).normalize() * (3.0 * trip.speed * trip.interval).max(40.0 * STD);
        trip.fixes[k] += offset;
        let found = trip.smooth();
        let is_told = found.summary.contains(&format!("kept that lie far out (time = {:?})", trip.times[k]));
        assert!(is_told || found.rejected() == [k], "{k} at {} s: {}", trip.interval, found.summary);
    }
}

#[test]
fn lone_spikes_are_rejected_at_rest_and_under_way() {
    for mut trip in each_trip(std::slice::from_ref(&(50..110))) {
        let spikes = Vec::from_iter((9..FIXES).step_by(21));
        for &k in &spikes {
            let offset = trip.noise(1.0).normalize() * 50.0 * trip.speed * trip.interval;
            trip.fixes[k] += offset;
        }
        let rejected = trip.check(|k| !spikes.contains(&k)).rejected();
        assert_eq!(rejected, spikes);
    }
}

#[test]
fn fixes_of_unknown_accuracy_get_a_level_of_their_own() {
    for mut trip in each_trip(&[]) {
        let accuracies = Vec::from_iter((0..FIXES).map(|_| if trip.simulator.normal() > 0.7 { 0.0 } else { STD }));
        for k in (0..FIXES).filter(|&k| accuracies[k] == 0.0) {
            trip.fixes[k] = trip.truth[k] + trip.noise(1500.0);
        }
        trip.columns.push(("accuracy", accuracies.clone()));
        trip.check(|k| accuracies[k] > 0.0);
    }
}

#[test]
fn ellipses_cover_a_drifting_error_whose_size_is_stated() {
    for (interval, time_constant, share) in
        [(1.0, 30.0, 0.5), (1.0, 60.0, 0.99), (10.0, 300.0, 0.9), (600.0, 100.0, 0.9)]
    {
        let (mut inside, mut count, mut surplus) = (0.0, 0.0, Vec::new());
        for seed in SEEDS {
            let trip = Trip::new(seed, interval, 600, &[100..200, 400..550]).drifting(share, time_constant);
            let found = trip.smooth();
            for (k, error) in found.errors.iter().enumerate() {
                let stds = Point::new(found.column("std_x")[k], found.column("std_y")[k]);
                (inside, count) = (inside + f64::from(error.component_div(&stds).norm_squared() < 5.991), count + 1.0);
                assert!(stds.min() > 0.49 * trip.columns[0].1[k]);
            }
            surplus.push((found.total("distance") - trip.length()) / found.total("distance_std"));
            assert!(!found.summary.contains("states no accuracy"));
        }
        let (covered, surplus) = (inside / count, root_mean_square(surplus.into_iter()));
        println!(
            "every {interval} s, {share} of it drifting in {time_constant} s: {covered:.3} covered, distance {surplus:.1} std off"
        );
        assert!((0.9..0.99).contains(&covered) && surplus < 3.0);
    }
}

#[test]
fn a_drifting_receiver_at_rest_goes_nowhere() {
    for seed in SEEDS {
        let mut trip = Trip::new(seed, 1.0, 900, std::slice::from_ref(&(0..900))).drifting(0.99, 100.0);
        trip.columns.truncate(seed as usize % 2);
        let found = trip.smooth();
        assert!(found.total("distance") < 30.0 && found.total("moving_time") < 45.0, "{seed}: {}", found.summary);
        assert_eq!(found.summary.contains("states no accuracy"), trip.columns.is_empty());
    }
}

#[test]
fn heights_are_smoothed_and_only_hills_are_climbed() {
    for seed in SEEDS {
        let mut trip = Trip::new(seed, 1.0, 900, &[]);
        let truth = Vec::from_iter((0..900).map(|k| 500.0 - 30.0 * (TAU * f64::from(k.min(600)) / 300.0).cos()));
        let mut logged = Vec::from_iter(truth.iter().map(|height| (height + 4.0 * trip.simulator.normal()).round()));
        logged[333] = 0.0;
        trip.columns.push(("ele", logged.clone()));
        let found = trip.smooth();
        let errors = found.column("smoothed_z").iter().zip(&truth).map(|(found, truth)| found - truth);
        assert!(root_mean_square(errors) < 1.5 && found.column("ele") == logged, "{seed}");
        assert!((found.total("climb") - 120.0).abs() < 10.0, "{seed}: {}", found.summary);
    }
}

#[test]
fn a_logged_speed_and_course_are_used_in_any_unit_if_they_agree() {
    for (seed, (unit, size)) in
        SEEDS.zip([("m/s", 1.0), ("km/h", 3.6), ("kn", 1.9438), ("mph", 2.2369)].into_iter().cycle())
    {
        let mut trip = Trip::new(seed, 1.0, FIXES, &[]);
        let velocities = Vec::from_iter(
            (0..FIXES).map(|k| k.clamp(1, FIXES - 2)).map(|k| (trip.truth[k + 1] - trip.truth[k - 1]) / 2.0),
        );
        let error = |found: &Found| {
            root_mean_square(found.column("vx").iter().zip(&velocities).map(|(own, truth)| own - truth.x))
        };
        let alone = trip.smooth();
        let speeds = velocities.iter().map(|own| (own.norm() + 0.05 * trip.simulator.normal()) * size).collect();
        let courses = Vec::from_iter(velocities.iter().map(|own| own.x.atan2(own.y).to_degrees().rem_euclid(360.0)));
        trip.columns = vec![("speed", speeds), ("course", courses.clone())];
        let aided = trip.smooth();
        assert!(
            aided.summary.contains(&format!("(in {unit})")) && error(&aided) < 0.5 * error(&alone),
            "{}",
            aided.summary
        );
        trip.columns[1].1 = courses.iter().map(|course| course + 90.0).collect();
        let misled = trip.smooth();
        assert!(misled.summary.contains("are not used") && misled.column("vx") == alone.column("vx"));
    }
}

#[test]
fn the_written_model_gives_the_same_result_with_every_kind_of_column() {
    let mut trip = Trip::new(1, 1.0, 300, std::slice::from_ref(&(100..200))).drifting(0.9, 60.0);
    trip.fixes[50].x += 900.0;
    let row = |k: usize| {
        let ((lat, lon), velocity) = (place(&trip.fixes[k]), trip.truth[k.max(1)] - trip.truth[k.max(1) - 1]);
        let (speed, course) = (3.6 * velocity.norm(), velocity.x.atan2(velocity.y).to_degrees());
        format!("{k},{lat},{lon},{},{},{speed},{course}\n", k / 7, if k % 40 == 3 { 0.0 } else { 1.2 })
    };
    let folder =
        Folder::with("", format!("time,lat,lon,ele,hdop,speed,course\n{}", String::from_iter((0..300).map(row))));
    let first = folder.run("smooth log.csv --write-model model.toml --plot plot.svg");
    first.assert_says(&["`hdop` times 2.5 m", "(in km/h)", "distance ", "moving time 0:03:", "top speed 1", "climb 4"]);
    let header = "time x y vx vy std_x std_y std_vx std_vy lat lon ele at_rest rejected repeated smoothed_z vz std_z";
    assert_eq!(first.table().header.join(" "), header);
    assert!(["at rest", "outliers"].iter().all(|label| folder.read("plot.svg").contains(label)));
    assert_eq!(folder.smooth("").success(), first.stdout);
    assert_close(&folder.smooth("--fit-noise").table().numbers("x"), &first.table().numbers("x"), 1.0);
    folder.write(
        "model.toml",
        folder.read("model.toml") + "\n[[sensor]]\nmodel = 'velocity'\ncolumns = ['a', 'b']\nstd = 1",
    );
    folder.smooth("").assert_refused(&["cannot join `rest-and-travel`"]);
}

#[test]
fn logs_too_short_or_too_still_to_fit_are_smoothed_all_the_same() {
    for rows in ["0,1,2,\n", "0,1,2,5\n0,1,3,6\n", "0,1,2,5\n1,1,2,5\n2,1,2,5\n", "0,,,7\n1,1,2,\n2,3,2,\n3,,,\n"] {
        let table = Folder::with("", format!("t,x,y,z\n{rows}")).run("smooth log.csv").table();
        assert!(table.numbers("y").iter().all(|y| (1.5..3.0).contains(y)), "{rows}");
    }
}
