//! The track points of a GPX file.

use std::collections::HashSet;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::conversion::Conversion;
use super::text::{Origin, Text};
use crate::files::failure::{Result, fail};
use crate::files::notes::Notes;
use crate::files::wording::{counted, evenly_spaced};

const HEADER: [&str; 10] = ["track", "segment", "time", "lat", "lon", "ele", "accuracy", "hdop", "speed", "course"];
const TIME: usize = 2;

#[derive(Default)]
struct Walk {
    /// The cells of the point being read. Its track and segment stay from one to the next.
    cells: [String; HEADER.len()],
    /// The line of the point being read, if any is.
    point: Option<usize>,
    is_in_track: bool,
    /// Whether the present track has its final name.
    is_named: bool,
    names: HashSet<String>,
    segments: usize,
    points: usize,
    /// How many points have no time, and the first one's line.
    timeless: (usize, usize),
}

pub fn convert(text: &Text, notes: &Notes) -> Result<Text> {
    let (mut reader, mut table) = (Reader::from_str(&text.content), Conversion::new(HEADER));
    reader.config_mut().expand_empty_elements = true;
    let (mut walk, mut content, mut line, mut depth) = (Walk::default(), String::new(), 1, 0_usize);
    let fault = loop {
        let (from, event) = (reader.buffer_position() as usize, reader.read_event());
        match event {
            Ok(Event::Start(element)) => {
                depth += 1;
                content.clear();
                walk.open(&element, line);
            }
            Ok(Event::Text(part)) => content.push_str(&part.xml10_content()),
            Ok(Event::CData(part)) => content.push_str(&part.xml10_content()),
            Ok(Event::GeneralRef(name)) => {
                let written = format!("&{};", name.xml10_content());
                content.push_str(quick_xml::escape::unescape(&written).as_deref().unwrap_or(&written));
            }
            Ok(Event::End(element)) => {
                depth = depth.saturating_sub(1);
                walk.close((element.local_name().as_ref(), depth), content.trim(), &mut table);
            }
            Ok(Event::Eof) => break (depth > 0).then(|| "it ends early".to_owned()),
            Err(error) => break Some(error.to_string()),
            Ok(_) => {}
        }
        line += text.content.as_bytes()[from..reader.buffer_position() as usize]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count();
    };
    let name = &text.name;
    match (fault, walk.points) {
        (Some(fault), 0) => fail!("{name}, line {line}: this is not valid GPX: {fault}"),
        (None, 0) => fail!("{name} has no track points with times; waypoints and routes are not a log"),
        (Some(fault), _) => {
            notes.warn(format!("{name}, line {line}: the GPX is damaged ({fault}), so only the points above were used"))
        }
        (None, _) => {}
    }
    if let (count @ 1.., line) = walk.timeless {
        notes.warn(format!("{name}: skipped {} without a time, from line {line} on", counted(count, "track point")));
    }
    Ok(table.finish(name, Origin::Converted))
}

impl Walk {
    fn open(&mut self, element: &BytesStart<'_>, line: usize) {
        match element.local_name().as_ref() {
            "trk" => (self.cells[0], self.is_in_track, self.is_named, self.segments) = (String::new(), true, false, 0),
            "trkseg" => self.segments += 1,
            "trkpt" => {
                self.point = Some(line);
                self.cells[TIME..].iter_mut().for_each(String::clear);
                for (cell, name) in self.cells[TIME + 1..].iter_mut().zip(["lat", "lon"]) {
                    let value = element.try_get_attribute(name).ok().flatten();
                    cell.extend(value.and_then(|value| value.normalized_value(XmlVersion::Implicit1_0).ok()));
                }
            }
            _ => {}
        }
    }

    /// `depth` counts the elements around this one.
    fn close(&mut self, (name, depth): (&str, usize), content: &str, table: &mut Conversion) {
        match (name, self.point) {
            ("trkpt", Some(line)) if self.cells[TIME].is_empty() => {
                (self.point, self.timeless) =
                    (None, (self.timeless.0 + 1, if self.timeless.0 == 0 { line } else { self.timeless.1 }));
            }
            ("trkpt", Some(line)) => {
                self.settle_name();
                self.cells[1] = self.segments.to_string();
                self.cells.iter().for_each(|cell| table.text(cell));
                table.end_row(line);
                (self.point, self.points) = (None, self.points + 1);
            }
            (_, Some(_)) => {
                // Extensions spell the accuracy in several ways, and must not replace what the point itself says.
                let name = name.to_ascii_lowercase();
                let name = if matches!(&*name, "hacc" | "horizontalaccuracy") { "accuracy" } else { &name };
                let at =
                    HEADER.iter().position(|&own| own == name).filter(|&at| at >= TIME && self.cells[at].is_empty());
                at.into_iter().for_each(|at| content.clone_into(&mut self.cells[at]));
            }
            ("name", None) if self.is_in_track && !self.is_named && depth == 2 => {
                self.cells[0] = evenly_spaced(content)
            }
            ("trk", None) => self.is_in_track = false,
            _ => {}
        }
    }

    /// Tracks that have no name, or the same one, must stay apart.
    fn settle_name(&mut self) {
        if !std::mem::replace(&mut self.is_named, true) {
            while self.cells[0].is_empty() || self.names.contains(&self.cells[0]) {
                self.cells[0] = format!("{} {}", self.cells[0], self.names.len() + 1).trim().to_owned();
            }
            self.names.insert(self.cells[0].clone());
        }
    }
}
