//! Files as people save them give the same result as clean ones.

use crate::support::*;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_form_of_a_log_gives_the_same_output() {
    let semicolons = LOG.replace(',', ";").replace('.', ",");
    let each_line = |change: fn(&str) -> String| LOG.lines().map(|line| change(line) + "\n").collect::<String>();
    let texts = [
        format!("\u{feff}{LOG}"),
        LOG.replace('\n', "\r\n"),
        LOG.replace('\n', "\r"),
        LOG.trim_end().to_owned(),
        LOG.replace(',', "\t"),
        LOG.replace(',', " , "),
        LOG.replace(",\n", ",NA\n").replace(',', "   "),
        LOG.replace(",\n", ",NaN\n"),
        LOG.replace('-', "−"),
        LOG.replace("1000.5", "\"1,000.5\""),
        LOG.replace("t,x,y", " T ,X,\"y\""),
        LOG.replace("\n2,", "\n\n  \n,,\n# paused, then resumed\nt,x,y\n2,"),
        format!("# {LOG}"),
        format!("Survey of x and y at t\n# t, x, y in \"SI\" units\nt,2024-02-01\n\n{LOG}"),
        LOG.replace("y\n", "y\ns,m,m\n"),
        format!("sep=;\n{semicolons}"),
        semicolons.replace("1000,5", "1.000,5").replace("1004", "1\u{a0}004"),
        semicolons.replace(';', "\t"),
        each_line(|line| format!("{line},")),
        each_line(|line| format!("\"{}\"", line.replace(',', "\",\""))),
        each_line(|line| if line.starts_with('t') { format!("note,{line}") } else { format!("\"a,\nb\",{line}") }),
    ];
    let bytes = [
        utf16(&format!("\u{feff}{}", LOG.replace('\n', "\r\n")), u16::to_le_bytes),
        utf16(&format!("\u{feff}{LOG}"), u16::to_be_bytes),
        utf16(LOG, u16::to_le_bytes),
    ];
    let clean = smooth(PLANE, LOG);
    for log in texts.map(String::into_bytes).into_iter().chain(bytes) {
        let run = smooth(PLANE, &log);
        assert_eq!(run.stdout, clean.success(), "{:?}: {}", String::from_utf8_lossy(&log), run.stderr);
    }
    assert_eq!(smooth(utf16(&format!("\u{feff}{PLANE}"), u16::to_le_bytes), LOG).success(), clean.stdout);
}

#[test]
fn a_code_page_is_guessed_aloud_or_can_be_named() {
    let log = b"id,t,x,y\n\xc5sa,0,1,2\n";
    let guessed = smooth(with_data("track = 'id'"), log);
    assert_eq!(guessed.table().texts("id"), ["Åsa"]);
    guessed.assert_says(&["line 2", "Windows-1252", "`encoding`"]);
    assert_eq!(smooth(with_data("track = 'id'\nencoding = 'windows-1251'"), log).table().texts("id"), ["Еsa"]);
}

/// The speed that comes of moving one metre between two time stamps.
fn speed(settings: &str, first: &str, second: &str) -> f64 {
    let model = with_data(settings).replace("std = 2", "std = 1e-6");
    let table = smooth(model, format!("t,x,y\n\"{second}\",1,0\n\"{first}\",0,0\n")).table();
    assert_eq!(table.texts("t"), [first, second]);
    table.numbers("vx")[0]
}

#[test]
fn time_stamps_keep_their_digits_and_their_spelling() {
    for (settings, first, second, seconds) in [
        ("", "1700000000.000001", "1700000000.000004", 3e-6),
        ("", "2024-02-29T23:59:59.999999Z", "2024-03-01T01:00:00.000001+01:00", 2e-6),
        ("time_unit = 'ms'", "1700000000000", "1700000000250", 0.25),
        ("", "12/02/2024 23:00", "13/02/2024 01:00", 7200.0),
        ("", "2/12/2024 11:00 PM", "2/13/2024 12:30 AM", 5400.0),
        ("date_order = 'day-first'", "01/02/2024", "02/02/2024", 86_400.0),
        ("date_order = 'month-first'", "01/02/2024", "02/02/2024", 31.0 * 86_400.0),
        ("", "31 Dec 2023 23:59:50", "Jan 1, 2024 00:00:10", 20.0),
        ("", "9:59:59.5", "10:00:00", 0.5),
        ("time_format = '%y%m%d%H%M%S'", "240131235959", "240201000001", 2.0),
    ] {
        assert_close(&[speed(settings, first, second) * seconds], &[1.0], 1e-7);
    }
}

#[test]
fn what_is_ambiguous_names_the_setting_that_decides_it() {
    smooth(PLANE, "t,x,y\n01/02/2024 10:00,1,2\n").assert_refused(&["line 2", "ambiguous", "date_order"]);
    smooth(PLANE, "t,x,y\n23:59:59,1,2\n00:00:01,1,2\n").assert_refused(&["line 3", "next day"]);
    smooth(PLANE, "t,x,y\n00:00:01,1,2\n23:59:59,1,2\n").assert_says(&["line 3", "day before"]);
    smooth(PLANE, "t;x;y\n0;1.250;2,5\n").assert_refused(&["line 2", "`1.250` is ambiguous", "decimal"]);
    let log = "t\tx\ty\n0\t1,250\t2\n";
    smooth(PLANE, log).assert_refused(&["line 2", "column `x`", "decimal"]);
    assert_close(&smooth(with_data("decimal = ','"), log).table().numbers("x"), &[1.25], 1e-9);
    assert_close(&smooth(with_data("decimal = '.'"), log).table().numbers("x"), &[1250.0], 1e-9);
    smooth(PLANE, "t,x,y\n1700000000000,1,2\n").assert_says(&["warning", "time_unit"]);
}
